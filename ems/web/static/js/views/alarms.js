// Alarms that are active or wait to be acknowledged, and on request the past ones.
import { acknowledge } from "../actions/commands.js";
import { get } from "../api.js";
import { h, show } from "../dom.js";
import { capital, moment } from "../format.js";
import { bySeverity } from "../frame.js";
import { follow, live } from "../live.js";
import { check, failure, panel, slight, table, tag } from "../parts.js";
import { exportButton } from "./export.js";

export function alarmsView(element) {
  const list = h("div");
  let all = false;
  let waiting = [];
  const version = () => JSON.stringify([all, live.actions, live.status.unacknowledged_alarms, live.status.alarms]);
  const update = follow(version, () => get("alarms", { all }), (answer, error) => {
    waiting = answer?.alarms.filter((alarm) => !alarm.acknowledged_at) ?? [];
    acknowledgeAll.disabled = !waiting.length;
    show(list, error ? failure(error) : alarmTable(answer, all));
  });
  const onchange = ({ target }) => {
    all = target.checked;
    update();
  };
  const acknowledgeAll = slight("Acknowledge all", () => waiting.length && acknowledge(waiting));
  element.append(panel("Alarms", list, check("With past alarms", { onchange }), acknowledgeAll, exportButton("alarms.csv", () => ({ all }))));
  return update;
}

function alarmTable({ alarms, truncated }, all) {
  const active = bySeverity(alarms.filter((alarm) => !alarm.cleared_at));
  const cleared = alarms.filter((alarm) => alarm.cleared_at).reverse();
  const columns = [
    ["Severity", (alarm) => tag(capital(alarm.severity), alarm.cleared_at ? "" : alarm.severity)],
    ["Alarm", (alarm) => [alarm.message, alarm.count > 1 && h("span", { class: "quiet" }, ` (${alarm.count} times)`)], "prose"],
    ["Raised", (alarm) => moment(alarm.since), "tight"],
    ["State", (alarm) => (alarm.cleared_at ? `Cleared ${moment(alarm.cleared_at)}` : h("b", null, "Active")), "tight"],
    ["Acknowledged", seen],
  ];
  return [
    table(columns, [...active, ...cleared], all ? "There have been no alarms." : "No alarm is active or waits to be acknowledged."),
    truncated && h("p", { class: "note" }, "Older alarms are left out."),
  ];
}

function seen(alarm) {
  if (!alarm.acknowledged_at) return slight("Acknowledge", () => acknowledge([alarm]));
  return [moment(alarm.acknowledged_at), h("div", { class: "quiet small" }, alarm.acknowledged_by)];
}
