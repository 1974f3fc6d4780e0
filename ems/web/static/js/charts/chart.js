// A chart over time with its legend, on uPlot.
import uPlot from "../../vendor/uPlot.esm.js";
import { h, show, svg } from "../dom.js";
import { clock, day, dayAndClock, number, timeZone } from "../format.js";
import { colour } from "../theme.js";

const STEPS = uPlot.paths.stepped({ align: 1 });
const TICKS_S = [1 / 60, 1 / 6, 1, 5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10080, 43200, 86400, 129600].map((minutes) => minutes * 60);

/**
 * It shows a drawing: { label, unit, time, from, now, lines, columns, keys, restAt, onKey }.
 * A line is { values, stroke, fill, dashed, sloped }: each value holds from its time to the next,
 * unless it is sloped. A key is { name, fill or stroke, dashed, pressed, cells(index) }. Without
 * `columns`, the legend is the one key's value.
 */
export class Chart {
  #plot;
  #shape;
  #drawing;
  #area = h("div", { class: "chart", tabindex: 0, role: "img", onkeydown: (event) => this.#step(event) });
  #legend = h("div", { class: "legend" });
  element = h("div", { class: "with-legend" }, this.#area, this.#legend);

  constructor(height) {
    this.height = height;
    this.observer = new ResizeObserver(() => this.#area.clientWidth && this.#plot?.setSize(this.#size()));
    this.observer.observe(this.#area);
  }

  draw(drawing) {
    this.#drawing = drawing;
    this.#area.setAttribute("aria-label", `${drawing.label}. The arrow keys move through time.`);
    const data = [drawing.time, ...drawing.lines.map((line) => line.values)];
    const shape = JSON.stringify([colour("text"), drawing.unit, drawing.lines.map(({ values, ...look }) => look)]);
    if (shape === this.#shape) this.#plot.setData(data);
    else {
      this.#plot?.destroy();
      [this.#shape, this.#plot] = [shape, new uPlot(this.#options(), data, this.#area)];
    }
    this.#showLegend();
  }

  destroy() {
    this.observer.disconnect();
    this.#plot?.destroy();
  }

  #size() {
    return { width: this.#area.clientWidth || 300, height: this.height };
  }

  #options() {
    const font = `11px ${getComputedStyle(document.body).fontFamily}`;
    const axis = { font, stroke: colour("quiet"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
    const series = this.#drawing.lines.map(({ stroke, fill, dashed, sloped }) => ({
      stroke,
      fill,
      width: stroke ? 1.5 : 0,
      dash: dashed ? [4 * devicePixelRatio, 3 * devicePixelRatio] : undefined,
      points: { show: false },
      ...(!sloped && { paths: STEPS }),
    }));
    const range = (_, least, most) => uPlot.rangeNum(Math.min(least ?? 0, 0), Math.max(most ?? 1, 0) || 1, 0.08, true);
    return {
      ...this.#size(),
      padding: [22, 22, 0, 0],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), timeZone),
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false }, dataIdx: stepUnderCursor },
      scales: { x: { range: (_, first, last) => [this.#drawing.from ?? first, last] }, y: { range } },
      series: [{}, ...series],
      axes: [
        { ...axis, size: 26, space: 64, incrs: TICKS_S, values: (_, ticks) => ticks.map(timeLabel) },
        { ...axis, size: 50, space: 28, values: (_, ticks) => valueLabels(ticks) },
      ],
      hooks: { draw: [(plot) => this.#annotate(plot)], setCursor: [() => this.#showLegend()] },
    };
  }

  /** The unit, and the present: what lies beyond it is paler. */
  #annotate(plot) {
    const { ctx, bbox } = plot;
    const { unit, now } = this.#drawing;
    const px = devicePixelRatio;
    ctx.save();
    ctx.font = `${11 * px}px ${getComputedStyle(document.body).fontFamily}`;
    [ctx.fillStyle, ctx.textAlign, ctx.textBaseline] = [colour("quiet"), "left", "top"];
    ctx.fillText(unit, 0, 0);
    if (now >= plot.scales.x.min && now <= plot.scales.x.max) {
      const x = Math.round(plot.valToPos(now, "x", true));
      [ctx.fillStyle, ctx.globalAlpha] = [colour("panel"), 0.15];
      ctx.fillRect(x, bbox.top, bbox.left + bbox.width - x, bbox.height);
      [ctx.fillStyle, ctx.globalAlpha, ctx.textAlign] = [colour("text"), 1, "center"];
      ctx.fillRect(x, bbox.top - 6 * px, 1.5 * px, bbox.height + 6 * px);
      ctx.fillText("now", Math.max(x, ctx.measureText(`${unit} now`).width), 3 * px);
    }
    ctx.restore();
  }

  #index() {
    const { left } = this.#plot.cursor;
    return left >= 0 ? stepUnderCursor(this.#plot, 0, 0, this.#plot.posToVal(left, "x")) : this.#drawing.restAt;
  }

  #step(event) {
    const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!by) return;
    event.preventDefault();
    const { time, from } = this.#drawing;
    const index = Math.min(Math.max(this.#index() + by, time.indexOf(from), 0), time.length - 2);
    this.#plot.setCursor({ left: this.#plot.valToPos((time[index] + time[index + 1]) / 2, "x"), top: 1 });
  }

  #showLegend() {
    if (!this.#plot) return;
    const { time, columns, keys, onKey } = this.#drawing;
    const index = this.#index();
    if (!columns) {
      return show(this.#legend, h("span", { class: "quiet" }, `${dayAndClock(time[index])} `), h("b", null, keys[0].cells(index)));
    }
    const row = (key) => {
      const button = { type: "button", onclick: () => onKey(key.name), "aria-pressed": String(key.pressed) };
      const isButton = key.pressed !== undefined;
      const name = h(isButton ? "button" : "span", { class: "key", ...(isButton && button) }, swatch(key), key.name);
      return h("tr", null, h("td", null, name), key.cells(index).map((text) => h("td", { class: "number" }, text)));
    };
    const titles = columns.map((title) => h("th", { class: "number" }, title));
    show(this.#legend, h("table", null, h("tr", null, h("th", null, dayAndClock(time[index])), titles), keys.map(row)));
  }
}

/** The last time only ends the last step. */
function stepUnderCursor(plot, _series, _nearest, seconds) {
  const [time] = plot.data;
  return Math.min(Math.max(time.findLastIndex((start) => start <= seconds), 0), time.length - 2);
}

const timeLabel = (seconds) => (clock(seconds) === "00:00" ? day(seconds) : clock(seconds));

function valueLabels(ticks) {
  const decimals = [0, 1, 2, 3].find((places) => ticks.every((tick) => Math.abs(tick - tick.toFixed(places)) < 1e-9));
  return ticks.map((tick) => number(tick, decimals ?? 4));
}

function swatch({ fill, stroke, dashed }) {
  const mark = fill
    ? svg("rect", { width: 14, height: 10, rx: 2, fill })
    : svg("path", { d: "M0 5h14", stroke, "stroke-width": 2, "stroke-dasharray": dashed && "4 2" });
  return svg("svg", { width: 14, height: 10, "aria-hidden": "true" }, mark);
}
