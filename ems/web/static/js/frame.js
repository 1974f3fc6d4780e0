// The header and the warnings above every view.
import { h, show } from "./dom.js";
import { capital, clockSeconds, duration, moment, weekday, zoneName } from "./format.js";
import { icon } from "./icons.js";
import { live } from "./live.js";
import { tag } from "./parts.js";
import { toggleTheme } from "./theme.js";

const STATES = { ok: ["OK"], starting: ["Starting"], degraded: ["Degraded", "warning"],
  fallback: ["Fallback", "critical"], paused: ["Paused", "strong"] };
const byId = (id) => document.getElementById(id);

/** The worst first, and among those the newest. */
export const bySeverity = (alarms) =>
  [...alarms].sort((a, b) => (b.severity === "critical") - (a.severity === "critical") || b.id - a.id);

export function showFrame(views, current) {
  const { status } = live;
  const doubt = whyNotLive();
  const [state, kind] = doubt || !status ? ["No data"] : (STATES[status.state] ?? [status.state]);
  document.body.classList.toggle("is-stale", Boolean(doubt));
  document.title = `${status?.site ?? "microgrid-ems"} · ${doubt?.[0] ?? state}`;
  show(byId("site"), status?.site ?? "microgrid-ems");
  show(byId("banner"), doubt && [h("b", null, doubt[0]), " ", doubt[1]]);
  show(byId("tabs"), views.map((name) => tab(name, name === current)));
  show(
    byId("vitals"),
    h("span", { id: "state" }, status?.shadow && [tag("Shadow", "strong"), " "], tag(state, kind)),
    h("time", { datetime: status?.time, title: status?.timezone }, status && siteClock(status.time)),
    h("button", { class: "plain", onclick: toggleTheme, "aria-label": "Light or dark" }, icon("theme", { width: 20 })),
  );
  show(byId("alarm-strip"), status && current !== "alarms" && strip(bySeverity(status.alarms)));
}

function whyNotLive() {
  const { status, flows, lostSince, needsToken } = live;
  const age = status ? ` What you see is from ${moment(flows.time)}.` : "";
  if (needsToken) return status && ["Signed out", `Sign in to see the present.${age}`];
  if (lostSince) return ["Connection lost", `No answer for ${duration((Date.now() - lostSince) / 1000)}.${age}`];
  const cause = status?.state !== "starting" && flows?.health.stale.control;
  return cause ? ["Stale data", `${capital(cause)}.${age}`] : null;
}

function siteClock(time) {
  const quiet = (text) => h("span", { class: "quiet" }, text);
  return [quiet(weekday(time)), h("b", null, clockSeconds(time)), quiet(zoneName(time))];
}

function tab(name, isCurrent) {
  const waiting = name === "alarms" && live.status?.unacknowledged_alarms;
  const count = waiting ? tag(waiting, bySeverity(live.status.alarms)[0]?.severity) : null;
  return h("a", { href: `#${name}`, "aria-current": isCurrent && "page" }, capital(name), count);
}

function strip([worst, ...others]) {
  return (
    worst &&
    h(
      "a",
      { href: "#alarms", class: worst.severity },
      tag(capital(worst.severity), worst.severity),
      h("span", { class: "message" }, worst.message),
      others.length > 0 && h("span", { class: "tight" }, `${others.length} more`),
    )
  );
}
