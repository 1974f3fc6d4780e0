// Where the forecast comes from, and how wrong it has been.
import { h } from "../dom.js";
import { amount, capital, dayAndClock, words } from "../format.js";
import { live } from "../live.js";
import { panel, table } from "../parts.js";

export function forecastPanel() {
  const { sources = [], fallbacks = [], notes = [], errors = [] } = live.status.forecast;
  const sourceColumns = [
    ["Source", (source) => source.name, "prose"],
    ["State", state, "prose"],
    ["Read", (source) => source.read_at && dayAndClock(source.read_at), "number"],
  ];
  const errorColumns = [
    ["Series", (each) => [each.series, h("span", { class: "quiet small" }, ` by ${each.source}`)]],
    ["Mean error", (each) => errorText(each.mae, each.unit), "number"],
    ["As yesterday", (each) => errorText(each.mae_yesterday, each.unit), "number"],
  ];
  return panel("Forecast", [
    table(sourceColumns, sources, "It has no sources."),
    fallbacks.map((each) => h("p", null, h("span", { class: "bad" }, each.message))),
    notes.map((note) => h("p", { class: "note" }, note)),
    table(errorColumns, errors, "Its errors show once a whole day has been forecast and measured."),
    errors.length > 0 && h("p", { class: "note" }, "Absolute errors a day ahead, over the last seven days."),
  ]);
}

function state({ state, message }) {
  const isWell = state === "ok" || state === "waiting";
  const name = h("span", { class: !isWell && "bad" }, state === "ok" ? "OK" : capital(words(state)));
  return [name, message && h("span", { class: "quiet small" }, ` ${message}`)];
}

const errorText = (value, unit) => amount(value, unit, unit === "kW" ? 1 : 3);
