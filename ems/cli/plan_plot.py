"""Plots a plan: each bus's balance, stored energy, and prices."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ems.model.arrays import Floats
from ems.planning.plan import Plan
from ems.site.schema import Site

_VISIBLE_KW = 0.01


def draw(site: Site, plan: Plan) -> Figure:
    schedule, flows = plan.schedule, _flows_kw(site, plan)
    edges = np.asarray(dates.date2num([*schedule.index, plan.end]))  # type: ignore[no-untyped-call]
    storages = [name for name in schedule.columns if name.endswith(".energy_kwh")]
    heights = [3.0] * len(site.buses) + [1.5] * bool(storages) + [2.0]
    figure = Figure(figsize=(11, 0.95 * sum(heights) + 0.6), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    strategy = f", strategy {plan.strategy}" if plan.strategy else ""
    title = f"{site.name}{strategy}: {plan.total_cost:,.2f} {site.currency} ({plan.status})"
    figure.suptitle(title, parse_math=False)

    palette: Any = colormaps["tab20"]
    shades = cycle([*palette.colors[::2], *palette.colors[1::2]])
    drawn = [name for name in site.devices if any(name in on_bus for on_bus in flows.values())]
    colours = dict(zip(drawn, shades, strict=False))
    for axes, (name, bus) in zip(panels, site.buses.items(), strict=False):
        _balance(axes, edges, plan, name, flows[name], colours)
        axes.set_ylabel(
            f"{bus.carrier.capitalize()}{'' if name == bus.carrier else f' on {name}'} (kW)"
        )
    if storages:
        for name in storages:
            device = name.partition(".")[0]
            panels[-2].plot(edges[1:], schedule[name], label=device, color=colours.get(device))
        panels[-2].set_ylim(bottom=0)
        panels[-2].set_ylabel("Stored (kWh)")
    for name in (name for name in schedule.columns if name.endswith("_price")):
        style = "-" if name.endswith(".marginal_price") else ":"
        label = name.replace(".", " ").replace("_", " ")
        panels[-1].stairs(
            schedule[name], edges, baseline=None, label=label, linestyle=style, lw=1.5
        )
    panels[-1].set_ylabel(f"Price ({site.currency}/kWh)", parse_math=False)

    for axes in panels:
        axes.grid(alpha=0.25)
        axes.set_xlim(edges[0], edges[-1])
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    ticks = dates.AutoDateLocator(tz=site.zone)  # type: ignore[no-untyped-call]
    labels = dates.ConciseDateFormatter(ticks, tz=site.zone, show_offset=False)  # type: ignore[no-untyped-call]
    panels[-1].xaxis.set(major_locator=ticks, major_formatter=labels)
    panels[-1].set_xlabel(f"{site.timezone} time, from {plan.start:%Y-%m-%d}")
    return figure


def _flows_kw(site: Site, plan: Plan) -> dict[str, dict[str, Floats]]:
    """The power into each bus, by bus and device."""
    flows: dict[str, dict[str, Floats]] = {bus: {} for bus in site.buses}
    for name, device in site.devices.items():
        for bus, quantity, sign in device.terminals():
            kw = sign * plan.schedule[f"{name}.{quantity}"].to_numpy()
            flows[bus][name] = flows[bus].get(name, 0) + kw
    return flows


def _balance(
    axes: Axes,
    edges: Floats,
    plan: Plan,
    bus: str,
    flows: dict[str, Floats],
    colours: dict[str, Any],
) -> None:
    """Draw a bus's balance: supply stacked upwards, and consumption other than loads downwards."""
    layers: list[tuple[str, Floats, dict[str, Any]]] = [
        (name, kw, {"color": colours[name]}) for name, kw in flows.items()
    ]
    for quantity, sign, colour in (
        ("unserved", 1, "red"),
        ("shed", 1, "orange"),
        ("spilled", -1, "orange"),
        ("dumped", -1, "grey"),
        ("surplus", -1, "red"),
    ):
        if (column := f"{bus}.{quantity}_kw") in plan.schedule:
            style: dict[str, Any] = {"facecolor": "white", "hatch": "////", "edgecolor": colour}
            layers.append((quantity, sign * plan.schedule[column].to_numpy(), style))
    top, bottom = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1)
    for name, kw, style in layers:
        label: str | None = name
        for stack, part in ((top, np.maximum(kw, 0)), (bottom, np.minimum(kw, 0))):
            if np.abs(part).max() > _VISIBLE_KW:
                axes.stairs(
                    stack + part,
                    edges,
                    baseline=stack.copy(),
                    fill=True,
                    label=label,
                    lw=0,
                    **style,
                )
                stack += part
                label = None
    axes.stairs(
        plan.schedule[f"{bus}.demand_kw"], edges, baseline=None, color="black", label="demand"
    )
    axes.axhline(0, color="black", lw=0.5)
    axes.use_sticky_edges = False
