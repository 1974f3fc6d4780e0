// The present: control, the plan, today's money, the flows, the orders and the devices.
import { cancel } from "../actions/commands.js";
import { get } from "../api.js";
import { busBars } from "../diagram/bus_bars.js";
import { singleLine } from "../diagram/single_line.js";
import { h, show } from "../dom.js";
import { amount, capital, clock, dayAndClock, duration, number, seconds } from "../format.js";
import { dayVersion, follow, live } from "../live.js";
import { panel, slight, table, tile } from "../parts.js";
import { deviceTable } from "./devices.js";

const MODES = {
  starting: ["Starting", "Nothing is written before the first plan"],
  plan: ["Following the plan"],
  old_plan: ["On an old plan", "No new plan could be made"],
  rule: ["Heat-led rule", "No plan covers the present"],
  safe_state: ["Safe state", "Each device is in its safe state"],
  paused: ["Paused", "No setpoints are written"],
};
const PANEL_PADDING = 34;

export function nowView(element) {
  let today = { why_unknown: "working it out…" };
  const updateToday = follow(dayVersion, () => get("today"), (answer, error) => {
    today = answer ?? { why_unknown: error.message };
    if (!element.hidden) draw();
  });

  function draw() {
    const { orders } = live.status;
    show(
      element,
      h("div", { class: "tiles" }, controlTile(), planTile(), costTile(today), savingTile(today)),
      h("div", null, orders.length > 0 && panel("Orders", orderTable(orders))),
      panel("Energy flows", singleLine(element.clientWidth - PANEL_PADDING) ?? busBars()),
      panel("Devices", deviceTable()),
    );
  }

  return () => {
    draw();
    updateToday();
  };
}

function controlTile() {
  const { mode, strategy, shadow } = live.status;
  const [name, why] = MODES[mode] ?? [mode];
  const usual = strategy ? `Strategy ${strategy}` : "No strategy is imposed";
  return tile("Control", name, "", shadow ? "Shadow mode: nothing is written" : (why ?? usual));
}

export const gapText = (plan) => (plan.gap == null ? "gap not proven" : `gap ${amount(100 * plan.gap, "%", 2)}`);

function planTile() {
  const { plan, plan_id: id, time, next_plan_at: next } = live.status;
  if (!plan) return tile("Plan", "None yet", "", `Next try at ${clock(next)}`);
  const stale = live.flows.health.stale.plan;
  const detail = stale ? h("span", { class: "bad" }, capital(stale)) : `${capital(plan.status)}, ${gapText(plan)}, next at ${clock(next)}`;
  return tile(`Plan ${id}`, duration(seconds(time) - seconds(plan.start)), "old", detail);
}

function costTile({ cost, currency, start, end, measured_hours: hours, why_unknown: why }) {
  if (cost == null) return tile("Cost today", "Not known", "", capital(why));
  const missing = seconds(end) - seconds(start) - hours * 3600;
  const span = `Measured from ${clock(start)} to ${clock(end)}${missing ? `, less ${duration(missing)} without data` : ""}`;
  return tile("Cost today", number(cost, 2), currency, span);
}

function savingTile({ saving, currency, baseline, baseline_cost: cost, stored_value: stored, why_unknown: why }) {
  if (saving == null) return tile("Saving today", "Not known", "", capital(why));
  const money = (value) => amount(value, currency, 2);
  const inStores = Math.abs(stored) >= 0.005 && (stored > 0 ? `with ${money(stored)} to store as much energy` : `after ${money(-stored)} off for its fuller stores`);
  const detail = [`The ${baseline} rule would cost ${money(cost + stored)}`, inStores].map((text) => h("div", null, text));
  return tile("Saving today", number(saving, 2), currency, detail);
}

function orderTable(orders) {
  return table(
    [
      ["Order", (order) => order.text, "prose"],
      ["State", (order) => (order.active ? "In force" : `From ${dayAndClock(order.start)}`), "tight"],
      ["By", (order) => order.who],
      ["Note", (order) => order.note, "prose"],
      ["", (order) => slight("Cancel", () => cancel(order), `Cancel: ${order.text}`), "number"],
    ],
    orders,
  );
}
