// A trial plan beside the running one.
import { post } from "../api.js";
import { h } from "../dom.js";
import { amount, capital, dayAndClock } from "../format.js";

export async function whatIf(change) {
  const { running, trial, extra_cost: extra, warnings } = await post("what-if", change);
  const row = (name, text) => h("tr", null, h("td", null, name), [running, trial].map((plan) => h("td", { class: "number" }, text(plan))));
  const verdict = extra == null ? `No plan is feasible: ${trial.message || running.message}` : difference(extra, running, trial);
  return h(
    "div",
    { class: "answer" },
    h("b", null, verdict),
    trial.violations.map((each) => h("p", { class: "caution" }, h("b", null, "Gives way: "), `${each.message}.`)),
    h(
      "table",
      null,
      h("tr", null, h("th"), ["As it runs", "With this change"].map((title) => h("th", { class: "number" }, title))),
      row("Cost", (plan) => amount(plan.total_cost, plan.currency, 2)),
      row("CO₂", (plan) => amount(plan.emissions_kg, "kg", 0)),
      row("Plan", (plan) => capital(plan.status)),
      row("Gap", (plan) => amount(plan.gap && 100 * plan.gap, "%", 2)),
    ),
    warnings.map((text) => h("p", { class: "small" }, text)),
    h("p", { class: "quiet small" }, `Both run from now to ${dayAndClock(trial.end)}. Nothing has been applied.`),
  );
}

function difference(extra, running, trial) {
  // The dearer plan may be dearer only because its solver stopped short of the best.
  const { total_cost: cost, gap, currency } = extra > 0 ? trial : running;
  if (Math.abs(extra) < 0.005) return "It costs the same.";
  if (Math.abs(extra) <= gap * Math.abs(cost)) return "It costs about the same: the difference is within the gap.";
  return `It costs ${amount(Math.abs(extra), currency, 2)} ${extra > 0 ? "more" : "less"}.`;
}
