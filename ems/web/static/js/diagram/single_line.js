// The energy flows as a single-line diagram. A wire's width shows its power.
import { svg } from "../dom.js";
import { IDLE_KW, kw } from "../format.js";
import { icon } from "../icons.js";
import { live } from "../live.js";
import { place } from "./placement.js";
import { balance, flowKw, inWords, marks } from "./readings.js";

const BOX = { width: 164, height: 50 };
const MARGIN = 150;
const WIRE = 46;
const ROW = BOX.height + 2 * WIRE;
const COLUMN = { least: 176, most: 270 };
const SMALLEST_SCALE = 0.75;

let placed = {};

/** Null where it would be too small to read. */
export function singleLine(room) {
  const { site, flows } = live;
  const key = JSON.stringify([site.buses, site.devices]);
  if (placed.key !== key) placed = { key, ...place(site) };
  const { buses, cells, columns } = placed;
  const pitch = Math.min(Math.max((room - MARGIN) / columns, COLUMN.least), COLUMN.most);
  const width = MARGIN + columns * pitch;
  if (room < SMALLEST_SCALE * width) return null;

  const x = (name) => MARGIN + (cells.get(name).column + 0.5) * pitch;
  const y = (name) => cells.get(name).row * ROW + BOX.height / 2;
  const level = (bus) => buses.indexOf(bus) * ROW + BOX.height + WIRE;
  const names = [...cells.keys()];
  const mostKw = Math.max(1, ...Object.values(flows.measured_kw).flatMap(Object.values).map(Math.abs));
  const top = Math.min(...names.map(y), level(buses[0])) - BOX.height / 2 - 10;
  const height = Math.max(...names.map(y), level(buses.at(-1)) + 12) + BOX.height / 2 + 4 - top;

  const taps = names.flatMap((name) => {
    const below = site.devices[name].buses.filter((bus) => level(bus) > y(name));
    below.sort((a, b) => level(a) - level(b));
    return site.devices[name].buses.map((bus) => {
      const aside = below.length > 1 && below.includes(bus) ? (below.indexOf(bus) / (below.length - 1) - 0.5) * 120 : 0;
      return { name, bus, x: x(name) + aside };
    });
  });
  const lastTap = (bus) => Math.max(MARGIN, ...taps.filter((tap) => tap.bus === bus).map((tap) => tap.x));
  const bars = buses.map((bus) => bar(bus, level(bus), lastTap(bus) + BOX.width / 2));
  const wires = taps.map((tap) => wire(tap.name, tap.bus, tap.x, y(tap.name), level(tap.bus), mostKw));
  const frame = { class: "diagram", viewBox: `0 ${top} ${width} ${height}`, width, height };
  return svg(
    "svg",
    { ...frame, role: "img", "aria-label": "Energy flows. The table of devices has the same values." },
    bars,
    wires,
    names.map((name) => box(name, x(name), y(name))),
  );
}

function bar(bus, y, end) {
  const { carrier } = live.site.buses[bus];
  const { suppliedKw, restKw, restName } = balance(bus);
  return svg(
    "g",
    { class: `bus ${carrier}` },
    svg("line", { class: "bar", x1: 3, x2: end, y1: y, y2: y }),
    svg("text", { class: "name", y: y - 12 }, shortened(bus, 18)),
    svg("text", { class: "detail", y: y + 21 }, suppliedKw == null ? carrier : `${kw(suppliedKw)} ${carrier}`),
    svg("text", { class: "detail", y: y + 37 }, restKw !== 0 && `${kw(Math.abs(restKw))} ${restName}`),
  );
}

function wire(name, bus, x, boxY, barY, mostKw) {
  const flow = flowKw(name, bus);
  const state = flow == null ? "unknown" : Math.abs(flow) < IDLE_KW ? "idle" : "";
  const towardsBar = Math.sign(barY - boxY);
  const edge = boxY + (towardsBar * BOX.height) / 2;
  const width = state ? 1.5 : 1.5 + 6.5 * Math.sqrt(Math.abs(flow) / mostKw);
  const [middle, heading, wing] = [edge + (towardsBar * (WIRE - 4)) / 2, towardsBar * Math.sign(flow), width * 0.8 + 5];
  const line = { x1: x, x2: x, y1: edge, y2: barY - towardsBar * 4 };
  return svg(
    "g",
    { class: `wire ${live.site.buses[bus].carrier} ${state}` },
    svg("line", { ...line, class: "halo", "stroke-width": width + 10 }),
    svg("line", { ...line, "stroke-width": width }),
    svg("path", { d: state ? "" : `M${x - wing} ${middle - 6 * heading}h${2 * wing}l${-wing} ${15 * heading}z` }),
    svg("circle", { cx: x, cy: barY, r: 5 }),
    svg("text", { class: "kw", x: x + 14, y: middle + 5 }, flow == null ? "not known" : kw(Math.abs(flow))),
  );
}

function box(name, x, y) {
  const device = live.site.devices[name];
  const { condition = "", measurements = {} } = live.status.devices[name] ?? {};
  const { alarm, order } = marks(name);
  const isIdle = device.buses.every((bus) => Math.abs(flowKw(name, bus) ?? Infinity) < IDLE_KW);
  const share = measurements.soc_percent == null ? null : Math.min(Math.max(measurements.soc_percent / 100, 0), 1);
  const gauge = { x: 42, y: BOX.height - 8, height: 3, rx: 1.5 };
  const [gaugeWidth, lift] = [BOX.width - 52, share == null ? 0 : 3];
  const badge = alarm ? "ALARM" : order?.kind.toUpperCase();
  return svg(
    "g",
    {
      class: `device ${live.site.buses[device.buses[0]].carrier} ${alarm?.severity ?? (order ? "held" : isIdle ? "idle" : "")}`,
      transform: `translate(${x - BOX.width / 2} ${y - BOX.height / 2})`,
      "data-device": name,
    },
    svg("title", null, [name, device.description, condition, order?.text, alarm?.message].filter(Boolean).join("\n")),
    svg("rect", { class: "box", ...BOX, rx: 7 }),
    icon(device.kind, { x: 10, y: 13 }),
    svg("text", { class: "name", x: 42, y: 21 - lift }, shortened(name, 15)),
    svg("text", { class: "detail", x: 42, y: 38 - lift }, shortened(inWords(condition).replace(" full", ""), 19)),
    share != null && [
      svg("rect", { ...gauge, class: "track", width: gaugeWidth }),
      svg("rect", { ...gauge, class: "level", width: gaugeWidth * share }),
    ],
    badge &&
      svg(
        "g",
        { class: "badge", transform: `translate(${BOX.width - badge.length * 3.7 - 2} -1)` },
        svg("rect", { x: -badge.length * 3.7 - 6, y: -8, width: badge.length * 7.4 + 12, height: 15, rx: 7 }),
        svg("text", { y: 3 }, badge),
      ),
  );
}

const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
