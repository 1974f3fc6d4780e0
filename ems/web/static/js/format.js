// Numbers with their units, and times as the site's clocks show them, wherever the browser is.

const UNITS = Object.entries({
  _per_kwh: "per kWh", _price: "per kWh", _kwh: "kWh", _kw: "kW", _kvar: "kvar", _kva: "kVA",
  _percent: "%", _c: "°C", _w_m2: "W/m²", _m_s: "m/s", _pu: "pu", _a: "A", _hz: "Hz", _s: "s",
});
export const UNKNOWN = "–";
export const IDLE_KW = 0.05;

let formats;
export let timeZone;

export function useTimeZone(name) {
  const of = (options) => new Intl.DateTimeFormat("en-GB", { timeZone: name, hourCycle: "h23", ...options });
  const clock = { hour: "2-digit", minute: "2-digit" };
  timeZone = name;
  formats = {
    clock: of(clock),
    seconds: of({ ...clock, second: "2-digit" }),
    day: of({ day: "numeric", month: "short" }),
    weekday: of({ weekday: "short", day: "numeric", month: "short" }),
    full: of({ ...clock, year: "numeric", month: "2-digit", day: "2-digit", timeZoneName: "short" }),
  };
}

/** A time is ISO 8601 or Unix seconds. */
export const seconds = (time) => (typeof time === "number" ? time : Date.parse(time) / 1000);
const as = (format) => (time) => formats[format].format(seconds(time) * 1000);
export const clock = as("clock");
export const clockSeconds = as("seconds");
export const day = as("day");
export const weekday = as("weekday");
export const dayAndClock = (time) => `${day(time)} ${clock(time)}`;
export const moment = (time) => `${day(time)} ${clockSeconds(time)}`;

function parts(time) {
  const found = formats.full.formatToParts(seconds(time) * 1000);
  return Object.fromEntries(found.map(({ type, value }) => [type, value]));
}

export const zoneName = (time) => parts(time).timeZoneName;

/** For a datetime-local field. */
export function localInput(time) {
  const { year, month, day, hour, minute } = parts(time);
  return `${year}-${month}-${day}T${hour}:${minute}`;
}

export function duration(total) {
  const minutes = Math.floor(total / 60);
  if (minutes < 1) return `${Math.max(0, Math.round(total))} s`;
  if (minutes < 60) return `${minutes} min`;
  if (minutes >= 2880) return `${Math.floor(minutes / 1440)} d`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

/** Thousands are parted by a space: a comma would be a decimal mark to many readers. */
export function number(value, decimals = Math.abs(value) >= 1000 ? 0 : 1) {
  if (value == null) return UNKNOWN;
  const digits = Math.abs(value).toFixed(decimals);
  const spaced = Math.abs(value) >= 10000 ? digits.replace(/\B(?=(\d{3})+(\.|$))/g, "\u202f") : digits;
  return (value < 0 && Number(digits) ? "−" : "") + spaced;
}

export const amount = (value, unit, decimals) =>
  value == null ? UNKNOWN : `${number(value, decimals)}${unit && "\u00a0"}${unit}`;
export const kw = (value) => amount(value, "kW");
export const words = (name) => name.replaceAll("_", " ");
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Names carry their units: "heat_kw" gives ["heat", "kW"]. */
export function splitUnit(name) {
  const [suffix, unit] = UNITS.find(([ending]) => name.endsWith(ending)) ?? ["", ""];
  return [words(suffix === "_price" ? name : name.slice(0, name.length - suffix.length)), unit];
}

export function inUnit(value, unit) {
  const decimals = { pu: 3, "per kWh": 3, "": Number.isInteger(value) ? 0 : 2 }[unit];
  return amount(value, unit, decimals);
}
