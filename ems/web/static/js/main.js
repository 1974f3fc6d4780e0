// Starts the console, and shows the view that the address names.
import { showActions } from "./actions/bar.js";
import { signIn } from "./actions/sign_in.js";
import { takeTokenFromLink } from "./api.js";
import { h } from "./dom.js";
import { showFrame } from "./frame.js";
import { live, onChange, refresh } from "./live.js";
import { empty } from "./parts.js";
import { alarmsView } from "./views/alarms.js";
import { auditView } from "./views/audit.js";
import { historyView } from "./views/history.js";
import { nowView } from "./views/now.js";
import { planView } from "./views/plan.js";

// A view fills its element once, and returns the function that brings it up to date.
const VIEWS = { now: nowView, plan: planView, history: historyView, alarms: alarmsView, audit: auditView };
const main = document.querySelector("main");
const waiting = main.appendChild(empty("Connecting…"));
const opened = new Map();
let hasAskedForToken = false;

function update() {
  const names = Object.keys(VIEWS);
  const current = names.find((name) => `#${name}` === location.hash) ?? "now";
  showFrame(names, current);
  showActions();
  if (live.needsToken && !hasAskedForToken) signIn();
  hasAskedForToken = live.needsToken;
  if (live.needsToken) waiting.textContent = "Sign in to see this site.";
  if (!live.status) return;
  waiting.remove();
  if (!opened.has(current)) {
    const element = main.appendChild(h("div", { class: "stack", id: `${current}-view` }));
    opened.set(current, { element, update: VIEWS[current](element) });
  }
  for (const [name, view] of opened) view.element.hidden = name !== current;
  opened.get(current).update();
}

onChange(update);
addEventListener("themechange", update);
addEventListener("resize", update);
addEventListener("hashchange", () => (takeTokenFromLink() ? refresh({ withRole: true }) : update()));
// A browser slows the timers of a hidden tab.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
takeTokenFromLink();
refresh();
