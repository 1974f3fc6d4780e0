// What both forms of the flow display say of a bus or a device.
import { bySeverity } from "../frame.js";
import { live } from "../live.js";

const NOTICEABLE = 0.02;

export const flowKw = (device, bus) => live.flows.measured_kw[device]?.[bus] ?? null;

/** What flows in, and what no meter accounts for. Neither is known while a flow is not. */
export function balance(bus) {
  const on = Object.entries(live.site.devices).filter(([, device]) => device.buses.includes(bus));
  const flows = on.map(([name]) => flowKw(name, bus));
  if (flows.includes(null)) return { suppliedKw: null, restKw: 0 };
  const suppliedKw = flows.reduce((sum, kw) => sum + Math.max(kw, 0), 0);
  const restKw = flows.reduce((sum, kw) => sum + kw, 0);
  const isNoticeable = Math.abs(restKw) > Math.max(NOTICEABLE * suppliedKw, 1);
  const restName = restKw > 0 && live.site.buses[bus].dump ? "dumped" : "unmetered";
  return { suppliedKw, restKw: isNoticeable ? restKw : 0, restName };
}

/** Its worst alarm, and the order that holds it now. */
export function marks(name) {
  const { alarms, orders } = live.status;
  const alarm = bySeverity(alarms).find((each) => each.subject.split(".")[0] === name);
  const order = orders.findLast((each) => each.active && each.kind !== "strategy" && each.subject === name);
  return { alarm, order };
}

/** A device's condition without its power, which is shown beside it. */
export const inWords = (condition) => condition.replace(/ [\d.]+ kW/, "");
