// A trial plan beside the running one.
import { post } from "../api.js";
import { h } from "../dom.js";
import { amount, capital, dayAndClock } from "../format.js";

export async function whatIf(change) {
  const result = await post("what-if", change);
  const { running, trial, headline, warnings } = result;
  const row = (name, text) => h("tr", null, h("td", null, name), [running, trial].map((plan) => h("td", { class: "number" }, text(plan))));
  const unservedKwh = (plan) => (plan === trial ? result.trial_unserved_kwh : result.running_unserved_kwh);
  return h(
    "div",
    { class: "answer" },
    h("b", null, headline),
    trial.violations.map((each) => h("p", { class: "caution" }, h("b", null, "Gives way: "), `${each.message}.`)),
    h(
      "table",
      null,
      h("tr", null, h("th"), ["As it runs", "With this change"].map((title) => h("th", { class: "number" }, title))),
      row("Unserved", (plan) => amount(unservedKwh(plan), "kWh", 1)),
      row("Cost", (plan) => amount(plan.total_cost, plan.currency, 2)),
      row("CO₂", (plan) => amount(plan.emissions_kg, "kg", 0)),
      row("Plan", (plan) => capital(plan.status)),
      row("Gap", (plan) => amount(plan.gap && 100 * plan.gap, "%", 2)),
    ),
    warnings.map((text) => h("p", { class: "small" }, text)),
    h("p", { class: "quiet small" }, `Both run from now to ${dayAndClock(trial.end)}. Nothing has been applied.`),
  );
}
