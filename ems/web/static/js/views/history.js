// Stored measurements as charts, and stored plans and writes as tables.
import { get } from "../api.js";
import { Chart } from "../charts/chart.js";
import { byRole } from "../diagram/placement.js";
import { h, show } from "../dom.js";
import { amount, capital, duration, inUnit, moment, seconds, splitUnit, words } from "../format.js";
import { follow, live } from "../live.js";
import { check, empty, failure, field, panel, select, table } from "../parts.js";
import { colour } from "../theme.js";
import { exportButton } from "./export.js";

const PERIODS = [
  // duration, its name, and a step that gives some hundred rows
  ["1h", "1 hour", "1min"], ["6h", "6 hours", "2min"], ["24h", "24 hours", "15min"],
  ["7d", "7 days", "30min"], ["30d", "30 days", "2h"], ["365d", "1 year", "1d"],
];
const KINDS = [["measurements", "Measurements"], ["plans", "Plans"], ["writes", "Setpoint writes"]];
const EVERY_MS = 15_000;

export function historyView(element) {
  const [choices, results, grid] = [h("div", { class: "choices" }), h("div"), h("div", { class: "trends" })];
  const picker = h("details", null, h("summary", null, "Choose points"), choices);
  const form = h(
    "form",
    { class: "filters", onchange: () => update(), onsubmit: (event) => event.preventDefault() },
    field("Show", select("of", KINDS)),
    field("Period", select("duration", PERIODS, "24h")),
    field(`Up to (${live.site.timezone} time; empty: now)`, h("input", { name: "end", type: "datetime-local" })),
  );
  const caption = h("p", { class: "note" });
  const figures = new Map();
  let points = [];
  let shown;

  function query() {
    const given = Object.fromEntries(new FormData(form));
    const step = PERIODS.find(([period]) => period === given.duration)[2];
    return given.of === "measurements" ? { ...given, points, step } : given;
  }

  const version = () => JSON.stringify([query(), colour("text"), Math.floor(Date.now() / EVERY_MS)]);
  const update = follow(version, () => get("history", query()), (answer, error) => {
    shown = answer;
    picker.hidden = query().of !== "measurements";
    show(results, error ? failure(error) : listOf(answer));
    if (answer?.available) showChoices();
    show(caption, answer?.step_s && `Each value is the mean of ${duration(answer.step_s)}.`);
    drawCharts(answer?.time?.length ? answer.values : {});
  });

  function showChoices() {
    const onchange = () => {
      points = [...choices.querySelectorAll(":checked")].map((box) => box.value);
      update();
    };
    show(choices, shown.available.map((name) => check(name, { value: name, onchange })));
    const ticked = points.length ? points : Object.keys(shown.values);
    choices.querySelectorAll("input").forEach((box) => (box.checked = ticked.includes(box.value)));
  }

  function drawCharts(values) {
    for (const [name, { chart, panel }] of figures) {
      if (name in values) continue;
      chart.destroy();
      panel.remove();
      figures.delete(name);
    }
    for (const name of inSiteOrder(Object.keys(values))) {
      if (!figures.has(name)) {
        const chart = new Chart(160);
        figures.set(name, { chart, panel: grid.appendChild(panel(name, chart.element)) });
      }
      figures.get(name).chart.draw(drawingOf(name, shown));
    }
  }

  element.append(panel("History", [form, picker, caption], exportButton("history.csv", query)), results, grid);
  return update;
}

function inSiteOrder(points) {
  const devices = byRole(live.site.devices).map(([name]) => name);
  const rank = (point) => devices.indexOf(point.split(".").at(-2));
  return points.sort((a, b) => rank(a) - rank(b));
}

/** All charts begin where the first of them has a value. */
function drawingOf(name, history) {
  const columns = Object.values(history.values);
  const first = Math.max(history.time.findIndex((_, at) => columns.some((column) => column[at] != null)), 0);
  const [values, starts] = [history.values[name].slice(first), history.time.slice(first).map(seconds)];
  const [, unit] = splitUnit(name);
  const stroke = colour(carrierOf(name) ?? "text");
  return {
    label: name,
    unit,
    time: [...starts, starts.at(-1) + history.step_s],
    restAt: Math.max(values.findLastIndex((value) => value != null), 0),
    lines: [{ values: [...values, values.at(-1)], stroke, fill: `${stroke}22` }],
    keys: [{ cells: (at) => [inUnit(values[at], unit)] }],
  };
}

function carrierOf(point) {
  const [name, quantity] = point.split(".").slice(-2);
  const carriers = (live.site.devices[name]?.buses ?? []).map((bus) => live.site.buses[bus].carrier);
  return carriers.find((carrier) => quantity.startsWith(carrier)) ?? carriers.at(quantity.startsWith("output") ? -1 : 0);
}

function listOf({ plans, writes, values, truncated }) {
  const note = truncated && h("p", { class: "note" }, "Older entries are left out. Choose an earlier end to see them.");
  if (plans) return panel("Plans", [planTable(plans), note]);
  if (writes) return panel("Setpoint writes", [writeTable(writes), note]);
  const hasValues = Object.values(values).some((column) => column.some((value) => value != null));
  return !hasValues && panel("Measurements", empty("Nothing is stored for this period."));
}

function planTable(plans) {
  const columns = [
    ["Time", (plan) => moment(plan.time), "tight"],
    ["Plan", (plan) => String(plan.plan_id)],
    ["Reason", (plan) => capital(words(plan.reason).replaceAll(",", ", "))],
    ["Status", (plan) => capital(plan.status)],
    ["Cost", (plan) => amount(plan.total_cost, live.site.currency, 2), "number"],
    ["Gap", (plan) => amount(plan.gap && 100 * plan.gap, "%", 2), "number"],
    ["Solved in", (plan) => amount(plan.solve_seconds, "s"), "number"],
  ];
  return table(columns, [...plans].reverse(), "No plan was made in this period.");
}

function writeTable(writes) {
  const columns = [
    ["Time", (write) => moment(write.time), "tight"],
    ["Point", (write) => write.point],
    ["Value", (write) => inUnit(write.value, splitUnit(write.point)[1]), "number"],
    ["Read back", (write) => inUnit(write.read_back, splitUnit(write.point)[1]), "number"],
    ["Outcome", (write) => write.outcome, "prose"],
  ];
  return table(columns, [...writes].reverse(), "Nothing was written in this period.");
}
