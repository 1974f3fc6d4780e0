// The pieces that several views are made of.
import { h } from "./dom.js";

export function panel(title, content, ...beside) {
  return h("section", { class: "panel" }, h("div", { class: "heading" }, h("h2", null, title), beside), content);
}

export function tile(label, value, unit, detail) {
  return h(
    "dl",
    { class: "tile" },
    h("dt", null, label),
    h("dd", { class: "value" }, value, unit && h("span", { class: "unit" }, ` ${unit}`)),
    h("dd", { class: "detail" }, detail),
  );
}

export const tag = (text, kind = "") => h("span", { class: `tag ${kind}` }, text);
export const empty = (text) => h("p", { class: "empty" }, text);
export const failure = (error) => h("p", { class: "failure", role: "alert" }, error.message);
export const slight = (text, onclick, label) =>
  h("button", { type: "button", class: "slight", onclick, "aria-label": label }, text);

/** Each column is [title, a function from a row to its content, a class]. */
export function table(columns, rows, whenEmpty) {
  if (!rows.length) return empty(whenEmpty);
  const cell = (row, [title, content, kind]) => {
    const inner = content(row);
    return h("td", { class: kind, "data-label": title }, inner && h("div", null, inner));
  };
  return h(
    "div",
    { class: "scrolls" },
    h(
      "table",
      { class: "cards" },
      h("thead", null, h("tr", null, columns.map(([title, , kind]) => h("th", { class: kind }, title)))),
      h("tbody", null, rows.map((row) => h("tr", null, columns.map((column) => cell(row, column))))),
    ),
  );
}

export const field = (label, control) => h("label", { class: "field" }, h("span", null, label), control);
export const check = (label, attributes) =>
  h("label", { class: "check" }, h("input", { type: "checkbox", ...attributes }), label);

/** Each option is [value, text]. */
export function select(name, options, chosen) {
  const option = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  return h("select", { name }, options.map(option));
}

let toastTimer;

export function toast(...lines) {
  const element = document.getElementById("toast");
  element.replaceChildren(...lines.map((line) => h("p", null, line)));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => element.replaceChildren(), 6000 * lines.length);
}
