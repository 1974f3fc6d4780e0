// Light or dark: as the system has it, until the operator chooses.

const KEY = "ems-theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

function apply() {
  root.dataset.theme = localStorage.getItem(KEY) ?? (system.matches ? "dark" : "light");
  dispatchEvent(new Event("themechange"));
}

export function toggleTheme() {
  const wantsDark = root.dataset.theme !== "dark";
  if (wantsDark === system.matches) localStorage.removeItem(KEY);
  else localStorage.setItem(KEY, wantsDark ? "dark" : "light");
  apply();
}

/** A colour of theme.css. `shade("heat", 2)` is that of a carrier's third device. */
export const colour = (name) => getComputedStyle(root).getPropertyValue(`--${name}`).trim();

export function shade(carrier, index) {
  const shades = colour(`${carrier}-shades`).split(/\s+/);
  return shades[index % shades.length];
}

system.addEventListener("change", apply);
apply();
