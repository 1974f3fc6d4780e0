// Who did what.
import { get } from "../api.js";
import { h, show } from "../dom.js";
import { capital, moment } from "../format.js";
import { follow, live } from "../live.js";
import { failure, panel, table, tag } from "../parts.js";
import { exportButton } from "./export.js";

const EVERY_MS = 5000;
const MOST_EXPORTED = 10_000;

export function auditView(element) {
  const list = h("div");
  element.append(panel("Audit log", list, exportButton("audit.csv", () => ({ limit: MOST_EXPORTED }))));
  const version = () => `${live.actions} ${Math.floor(Date.now() / EVERY_MS)}`;
  return follow(version, () => get("audit"), (answer, error) => show(list, error ? failure(error) : auditTable(answer)));
}

function auditTable({ entries, truncated }) {
  const columns = [
    ["Time", (entry) => moment(entry.time), "tight"],
    ["Who", (entry) => entry.who],
    ["Action", (entry) => h("b", null, capital(entry.action))],
    ["Outcome", (entry) => tag(capital(entry.outcome), entry.outcome === "done" ? "" : "strong")],
    ["Result", (entry) => entry.message, "prose"],
    ["Note", (entry) => entry.note, "prose"],
  ];
  return [
    table(columns, [...entries].reverse(), "Nobody has given a command yet."),
    truncated && h("p", { class: "note" }, "Older entries are left out here. The export has more."),
  ];
}
