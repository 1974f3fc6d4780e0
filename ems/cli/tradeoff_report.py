"""A trade-off as a table, a CSV file and a plot."""

from __future__ import annotations

import io
import textwrap
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ems.cli.compare_text import describe_year, notes, number, table
from ems.cli.plan_files import plot_format, write_file
from ems.site.operation import Objective
from ems.studies.comparison.pareto import Tradeoff, exchange_rate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = {"cost": "Cost", "primary-energy": "Primary energy", "emissions": "Emissions"}
_CSV_COLUMNS = ["total_cost", "emissions_kg", "primary_energy_kwh", "status"]


def describe_tradeoff(result: Tradeoff, width: int) -> str:
    points = result.points
    first, second = (_unit(result, objective) for objective in result.between)
    headings = [
        ["", _NAMES[result.between[0]], "Change", _NAMES[result.between[1]], "Change", "Rate", ""],
        ["Point", first, "%", second, "%", f"{first}/{second}", "Status"],
    ]
    rates = ["", *(f"{exchange_rate(*pair):#.3g}" for pair in pairwise(points))]
    rows = [
        [
            str(index + 1),
            number(point.first),
            _change(point.first, points[0].first) if index else "",
            number(point.second),
            _change(point.second, points[0].second) if index else "",
            rates[index],
            point.totals.status,
        ]
        for index, point in enumerate(points)
    ]
    lines = [table(headings, rows, width)]
    for index, point in enumerate(points):
        lines += notes(f"point {index + 1}", point.totals, width)
    if result.days_per_year:
        lines.append(describe_year(result.days_per_year, width))
    return "\n".join([*lines, textwrap.fill(_verdict(result), width)])


def write_tradeoff(result: Tradeoff, out: Path | None, plot: Path | None) -> None:
    if out:
        points = pd.DataFrame(result.summary()["points"], columns=_CSV_COLUMNS)
        write_file(out, points.to_csv(index=False, float_format="%.6f").encode())
    if plot:
        image = io.BytesIO()
        _draw(result).savefig(image, format=plot_format(plot), dpi=110)
        write_file(plot, image.getvalue())


def _verdict(result: Tradeoff) -> str:
    if len(result.points) > 1:
        return "Change is from point 1. Rate is for the step from the point above."
    first, second = (_NAMES[objective] for objective in result.between)
    return (
        f"{first} and {second.lower()} do not conflict: one plan is the best by both, "
        f"to within the gap of {100 * result.site.planning.gap:g}%."
    )


def _unit(result: Tradeoff, objective: Objective) -> str:
    return {"cost": result.site.currency, "primary-energy": "kWh", "emissions": "kg"}[objective]


def _change(value: float, reference: float) -> str:
    percent = 100 * (value - reference) / abs(reference) if round(reference, 2) else None
    return number(percent, 1, "+")


def _draw(result: Tradeoff) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.6), layout="constrained")
    axes = figure.subplots()
    coordinates = [(point.second, point.first) for point in result.points]
    # Dotted, because no plan need exist between two points.
    axes.plot(*zip(*coordinates, strict=True), "o:")
    for index, (point, xy) in enumerate(zip(result.points, coordinates, strict=True)):
        status = "" if point.totals.status == "optimal" else f" ({point.totals.status})"
        axes.annotate(f"{index + 1}{status}", xy, xytext=(5, 5), textcoords="offset points")
    period = " a year" if result.days_per_year else ""
    for axis, objective in zip((axes.yaxis, axes.xaxis), result.between, strict=True):
        label = f"{_NAMES[objective]} ({_unit(result, objective)}{period})"
        axis.set_label_text(label, parse_math=False)
        axis.set_major_formatter("{x:,.10g}")
    strategy = result.site.planning.strategy
    title = result.site.name + (f", strategy {strategy}" if strategy else "")
    if len(coordinates) == 1:
        title += ": the objectives do not conflict"
    axes.set_title(title, parse_math=False)
    axes.margins(0.08)
    axes.grid(alpha=0.25)
    return figure
