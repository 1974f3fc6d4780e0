// The plan in force, against what was measured.
import { get } from "../api.js";
import { axisOf, balanceDrawing, priceDrawing, storedDrawing } from "../charts/balances.js";
import { Chart } from "../charts/chart.js";
import { h, show } from "../dom.js";
import { amount, capital, clock, dayAndClock, number, seconds, words } from "../format.js";
import { dayVersion, follow, live } from "../live.js";
import { empty, failure, panel, table, tile } from "../parts.js";
import { exportButton } from "./export.js";
import { forecastPanel } from "./forecast.js";
import { gapText } from "./now.js";

const CARRIERS = ["electricity", "heat", "cooling"];
const LEGEND = "Measured up to now, planned beyond. Dashed: as planned. Choose a device to see it alone.";

export function planView(element) {
  const figures = Object.fromEntries([
    ...CARRIERS.map((carrier) => [carrier, figure(capital(carrier), 250, LEGEND)]),
    ["stored", figure("Stored energy", 190, "Solid: measured. Dashed: planned.")],
    ["prices", figure("Prices", 190)],
  ]);
  const [summary, problem, details] = ["stack", "", "pair"].map((kind) => h("div", { class: kind }));
  const panels = (...names) => names.map((name) => figures[name].panel);
  element.append(summary, problem, ...panels(...CARRIERS), h("div", { class: "pair" }, panels("stored", "prices")), details);

  const alone = {};
  let balances;
  const updateBalances = follow(dayVersion, () => get("balances"), (answer, error) => {
    balances = answer;
    show(problem, error && failure(error));
    drawCharts();
  });

  function drawCharts() {
    const { site, flows } = live;
    const axis = balances?.time.length && axisOf(balances, seconds(flows.time));
    const draw = (name, drawing) => {
      figures[name].panel.hidden = !drawing?.keys.length;
      if (drawing?.keys.length) figures[name].chart.draw(drawing);
    };
    for (const carrier of CARRIERS) {
      const onKey = (name) => {
        alone[carrier] = alone[carrier] === name ? null : name;
        drawCharts();
      };
      draw(carrier, axis ? { ...balanceDrawing(site, balances, axis, carrier, alone[carrier]), onKey } : null);
    }
    draw("stored", axis ? storedDrawing(site, balances, axis) : null);
    draw("prices", axis ? priceDrawing(site, balances, axis) : null);
  }

  return () => {
    const { plan, plan_id: id } = live.status;
    show(summary, plan ? [tiles(plan, id), plan.violations.length > 0 && gaveWay(plan)] : panel("Plan", empty("There is no plan yet.")));
    show(details, plan && costs(plan), forecastPanel());
    drawCharts();
    updateBalances();
  };
}

function figure(title, height, note) {
  const chart = new Chart(height);
  return { chart, panel: panel(title, chart.element, note && h("span", { class: "quiet small" }, note)) };
}

function tiles(plan, id) {
  const count = plan.violations.length;
  return h(
    "div",
    { class: "tiles" },
    tile(`Plan ${id}`, capital(plan.status), "", `${capital(gapText(plan))}, solved in ${amount(plan.solve_seconds, "s")}`),
    tile("Planned cost", number(plan.total_cost, 2), plan.currency, `From ${clock(plan.start)} to ${dayAndClock(plan.end)}`),
    tile("Planned emissions", ...(plan.emissions_kg ? [number(plan.emissions_kg, 0), "kg CO₂"] : ["None counted", ""]), `The plan minimises ${plan.objective.replace("-", " ")}`),
    tile("What gave way", count ? h("span", { class: "bad" }, count) : "Nothing", "", count ? "See below" : "Every demand, limit and target is met"),
  );
}

function gaveWay(plan) {
  const columns = [
    ["What", (each) => each.message, "prose"],
    ["From", (each) => dayAndClock(each.start), "tight"],
    ["To", (each) => dayAndClock(each.end), "tight"],
    ["At most", (each) => amount(each.amount, each.unit), "number"],
  ];
  return panel("What gave way", table(columns, plan.violations));
}

function costs(plan) {
  const row = (name, value) => h("tr", null, h("td", null, name), h("td", { class: "number" }, value));
  const money = (value) => amount(value, plan.currency, 2);
  const items = Object.entries(plan.costs).filter(([, value]) => Math.abs(value) >= 0.005).map(([item, value]) => row(capital(words(item)).replace("Chp", "CHP"), money(value)));
  const total = row(h("b", null, "Total"), h("b", null, money(plan.total_cost)));
  return panel("Planned costs", h("table", null, items, total), exportButton("plan.csv", () => ({}), "Export the plan"));
}
