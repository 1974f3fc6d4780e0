// Where the buses and devices of any site go. Buses are bars, one under the other. Row n of the
// devices lies above bar n, and the last row under the last bar.

const ROLES = ["exchange", "renewable", "unit", "store", "link", "demand", "other"];
const FEWEST_COLUMNS = 4;
const MOST_BUSES_TO_REORDER = 7;

export const byRole = (devices) =>
  Object.entries(devices).sort(([, a], [, b]) => ROLES.indexOf(a.role) - ROLES.indexOf(b.role));

/** A strategy may leave a bus without devices. */
export const busesInUse = (site) =>
  Object.keys(site.buses).filter((bus) => Object.values(site.devices).some((device) => device.buses.includes(bus)));

/** Gives the buses from top to bottom, and for each device its row and column. */
export function place(site) {
  const devices = byRole(site.devices).filter(([, device]) => device.buses.length);
  const buses = ordered(site, devices);
  const spans = devices.map(([name, device]) => {
    const levels = device.buses.map((bus) => buses.indexOf(bus));
    return { name, role: device.role, top: Math.min(...levels), bottom: Math.max(...levels) };
  });
  for (let columns = FEWEST_COLUMNS; ; columns++) {
    const cells = fit(spans, buses.length + 1, columns);
    if (cells) return { buses, cells, columns };
  }
}

/** The order with the shortest wires, under the bus that has the grid. */
function ordered(site, devices) {
  const names = busesInUse(site);
  const first = devices[0]?.[1].buses[0] ?? names[0];
  const others = names.filter((name) => name !== first);
  if (names.length > MOST_BUSES_TO_REORDER) return [first, ...others];
  const links = devices.map(([, device]) => device.buses).filter((buses) => buses.length > 1);
  const length = (order) =>
    links.reduce((sum, buses) => {
      const levels = buses.map((bus) => order.indexOf(bus));
      return sum + Math.max(...levels) - Math.min(...levels);
    }, 0);
  return permutations(others)
    .map((order) => [first, ...order])
    .reduce((best, order) => (length(order) < length(best) ? order : best));
}

function permutations(items) {
  if (items.length < 2) return [items];
  return items.flatMap((item) => permutations(items.filter((each) => each !== item)).map((rest) => [item, ...rest]));
}

function fit(spans, rows, columns) {
  const taken = Array.from({ length: rows }, () => Array(columns).fill(false));
  const cells = new Map();
  const take = (name, row, lastRow, fromRight) => {
    const crossed = taken.slice(row, lastRow + 1);
    const free = [...taken[0].keys()].filter((column) => crossed.every((each) => !each[column]));
    if (!free.length) return false;
    const column = free.at(fromRight ? -1 : 0);
    crossed.forEach((each) => (each[column] = true));
    return cells.set(name, { row, column });
  };
  // Long wires go to the right, where the bars that they pass may have ended.
  const between = spans.filter((each) => each.bottom > each.top);
  between.sort((a, b) => b.bottom - b.top - (a.bottom - a.top));
  if (!between.every(({ name, top, bottom }) => take(name, top + 1, bottom, bottom - top > 1))) return null;
  const single = spans.filter((each) => each.bottom === each.top).sort((a, b) => a.top - b.top);
  const fits = single.every(({ name, role, top }) => {
    const choices = role === "demand" ? [top + 1, top] : [top, top + 1];
    return choices.some((row) => take(name, row, row, false));
  });
  return fits ? cells : null;
}
