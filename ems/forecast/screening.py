"""Drops the invalid columns of forecasts, so that one does not spoil the rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ems.data.series import Forecast
from ems.devices.interface.planning import SeriesNeed
from ems.errors import InputError, Problem
from ems.forecast.checks import cell_problems
from ems.forecast.merging import merge
from ems.forecast.required_series import RequiredSeries
from ems.forecast.time_grid import TimeGrid
from ems.site.schema import Site


@dataclass(frozen=True)
class Screened:
    forecasts: dict[int, Forecast]
    """By index among those given, and mapped to the grid's dates."""
    problems: dict[int, list[Problem]]
    table: pd.DataFrame


def screen(
    site: Site, given: Sequence[Forecast], needs: Sequence[SeriesNeed], grid: TimeGrid
) -> Screened:
    """Validate the cells that the grid uses, ignoring other times and overridden cells."""
    forecasts: dict[int, Forecast] = {}
    problems: dict[int, list[Problem]] = {}
    for index, forecast in enumerate(given):
        try:
            for need in needs:
                forecast.position(need.name)
            forecasts[index] = forecast.mapped_to(grid.start, grid.end, site.zone)
        except InputError as error:
            problems[index] = error.problems
    indices, intervals = list(forecasts), grid.intervals(list(forecasts.values()))
    unchecked = list(needs)
    while unchecked:
        need = unchecked.pop(0)
        merged = merge(need.name, list(forecasts.values()), intervals)
        for source, rows in merged.cells(merged.filled):
            index = indices[source]
            if found := list(cell_problems(need, forecasts[index], rows, site, may_fill=True)):
                problems.setdefault(index, []).extend(found)
                forecasts[index] = _without(forecasts[index], need.name)
                unchecked.insert(0, need)  # the values that it overrode count now
                break
    table = grid.table(list(forecasts.values()), needs, site.location)
    return Screened(forecasts, problems, table)


def gap_problems(
    site: Site, screened: Screened, required: RequiredSeries, grid: TimeGrid
) -> Iterator[tuple[int, Problem]]:
    """Problems for unfilled gaps within a file, as opposed to the end of its data."""
    indices, forecasts = list(screened.forecasts), list(screened.forecasts.values())
    intervals = grid.intervals(forecasts)
    for name in required.needed:
        if not (lacking := required.lacks(screened.table, name)[intervals.step_of]).any():
            continue
        for need in required.usable:
            if need.name != name and need.name not in required.inputs.get(name, ()):
                continue
            merged = merge(need.name, forecasts, intervals)
            for source, rows in merged.cells(lacking & ~merged.filled):
                forecast = forecasts[source]
                position = forecast.position(need.name)
                assert position is not None  # the cells come from this column
                given = np.flatnonzero(~forecast.is_empty(position))
                if forecast.is_file and len(given):
                    first = given[0] if forecast.form else 0  # publishers pad their files
                    inner = rows[(rows >= first) & (rows < given[-1])]
                    for each in cell_problems(need, forecast, inner, site, may_fill=True):
                        yield indices[source], each


def _without(forecast: Forecast, series: str) -> Forecast:
    position = forecast.position(series)
    assert position is not None
    values, unreadable = forecast.values.copy(), forecast.unreadable
    values.iloc[:, position] = np.nan
    if unreadable is not None:
        unreadable = unreadable.copy()
        unreadable[:, position] = ""
    return replace(forecast, values=values, unreadable=unreadable)
