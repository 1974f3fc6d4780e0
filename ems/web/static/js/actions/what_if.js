// A trial plan beside the running one.
import { post } from "../api.js";
import { h } from "../dom.js";
import { amount, capital, dayAndClock } from "../format.js";

export async function whatIf(change) {
  const { running, trial, extra_cost: extra, warnings } = await post("what-if", change);
  const row = (name, text) => h("tr", null, h("td", null, name), [running, trial].map((plan) => h("td", { class: "number" }, text(plan))));
  const verdict = extra == null ? `No plan is feasible: ${trial.message || running.message}` : difference(extra, trial);
  return h(
    "div",
    { class: "answer" },
    h("b", null, verdict),
    h(
      "table",
      null,
      h("tr", null, h("th"), ["As it runs", "With this change"].map((title) => h("th", { class: "number" }, title))),
      row("Cost", (plan) => amount(plan.total_cost, plan.currency, 2)),
      row("CO₂", (plan) => amount(plan.emissions_kg, "kg", 0)),
      row("Plan", (plan) => capital(plan.status)),
      row("Gap", (plan) => amount(plan.gap && 100 * plan.gap, "%", 2)),
    ),
    [...trial.violations.map((each) => `Gives way: ${each.message}.`), ...warnings].map((text) => h("p", { class: "small" }, text)),
    h("p", { class: "quiet small" }, `Both run from now to ${dayAndClock(trial.end)}. Nothing has been applied.`),
  );
}

function difference(extra, { currency }) {
  if (Math.abs(extra) < 0.005) return "It costs the same.";
  return `It costs ${amount(Math.abs(extra), currency, 2)} ${extra > 0 ? "more" : "less"}.`;
}
