// The energy flows on a narrow screen: for each bus, what gives and what takes.
import { h, svg } from "../dom.js";
import { IDLE_KW, kw } from "../format.js";
import { live } from "../live.js";
import { tag } from "../parts.js";
import { busesInUse, byRole } from "./placement.js";
import { balance, flowKw, marks } from "./readings.js";

export function busBars() {
  return h("div", { class: "bus-bars" }, busesInUse(live.site).map(list));
}

function list(bus) {
  const { carrier } = live.site.buses[bus];
  const { suppliedKw, restKw, restName } = balance(bus);
  const rows = byRole(live.site.devices)
    .filter(([, device]) => device.buses.includes(bus))
    .map(([name]) => [name, flowKw(name, bus), marks(name).alarm]);
  if (restKw) rows.push([restName, -restKw]);
  const mostKw = Math.max(1, ...rows.map(([, flow]) => Math.abs(flow)));
  return h(
    "section",
    { class: carrier },
    h("h3", null, bus, h("span", null, suppliedKw == null ? carrier : `${kw(suppliedKw)} ${carrier}`)),
    h("ul", null, rows.map((row) => item(row, mostKw))),
  );
}

function item([name, flow, alarm], mostKw) {
  const width = (Math.abs(flow) / mostKw) * 50;
  const isIdle = Math.abs(flow) < IDLE_KW;
  return h(
    "li",
    { class: isIdle && "quiet" },
    h("span", null, alarm && [tag("!", alarm.severity), " "], name),
    svg(
      "svg",
      { viewBox: "0 0 100 12", preserveAspectRatio: "none", "aria-hidden": "true" },
      svg("rect", { class: flow < 0 ? "level takes" : "level", x: flow < 0 ? 50 - width : 50, y: 2, width, height: 8 }),
      svg("rect", { class: "axis", x: 49.5, width: 1, height: 12 }),
    ),
    h(
      "span",
      { class: "number" },
      !isIdle && h("span", { class: "quiet small" }, flow > 0 ? "in " : "out "),
      flow == null ? "not known" : kw(Math.abs(flow)),
    ),
  );
}
