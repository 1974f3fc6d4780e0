"""Forecasts without the columns that hold a mistake, so that one does not spoil the rest."""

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
from ems.forecast.sources.required_series import RequiredSeries
from ems.forecast.sources.time_grid import TimeGrid
from ems.site.schema import Site


@dataclass(frozen=True)
class Screened:
    forecasts: dict[int, Forecast]
    """By their place among those given, and laid on the grid's dates."""
    mistakes: dict[int, list[Problem]]
    table: pd.DataFrame


def screen(
    site: Site, given: Sequence[Forecast], needs: Sequence[SeriesNeed], grid: TimeGrid
) -> Screened:
    """Only cells that count are judged: not those of other times, nor overridden ones."""
    forecasts: dict[int, Forecast] = {}
    mistakes: dict[int, list[Problem]] = {}
    for place, forecast in enumerate(given):
        try:
            for need in needs:
                forecast.position(need.name)
            forecasts[place] = forecast.mapped_to(grid.start, grid.end, site.zone)
        except InputError as error:
            mistakes[place] = error.problems
    places, pieces = list(forecasts), grid.pieces(list(forecasts.values()))
    unjudged = list(needs)
    while unjudged:
        need = unjudged.pop(0)
        merged = merge(need.name, list(forecasts.values()), pieces)
        for source, rows in merged.cells(merged.filled):
            place = places[source]
            if found := list(cell_problems(need, forecasts[place], rows, site, may_fill=True)):
                mistakes.setdefault(place, []).extend(found)
                forecasts[place] = _without(forecasts[place], need.name)
                unjudged.insert(0, need)  # what it covered counts now
                break
    return Screened(forecasts, mistakes, grid.table(list(forecasts.values()), needs))


def holes(
    site: Site, screened: Screened, wanted: RequiredSeries, grid: TimeGrid
) -> Iterator[tuple[int, Problem]]:
    """Empty cells that nothing covers, with values after them: the data has not simply ended."""
    places, forecasts = list(screened.forecasts), list(screened.forecasts.values())
    pieces = grid.pieces(forecasts)
    for name in wanted.needed:
        if not (lacking := wanted.lacks(screened.table, name)[pieces.step_of]).any():
            continue
        for need in wanted.usable:
            if need.name != name and need.name not in wanted.inputs.get(name, ()):
                continue
            merged = merge(need.name, forecasts, pieces)
            for source, rows in merged.cells(lacking & ~merged.filled):
                forecast = forecasts[source]
                position = forecast.position(need.name)
                assert position is not None  # the cells come from this column
                given = np.flatnonzero(~forecast.is_empty(position))
                if forecast.is_file and len(given):
                    first = given[0] if forecast.form else 0  # publishers pad their files
                    inner = rows[(rows >= first) & (rows < given[-1])]
                    for each in cell_problems(need, forecast, inner, site, may_fill=True):
                        yield places[source], each


def _without(forecast: Forecast, series: str) -> Forecast:
    position = forecast.position(series)
    assert position is not None
    values, unreadable = forecast.values.copy(), forecast.unreadable
    values.iloc[:, position] = np.nan
    if unreadable is not None:
        unreadable = unreadable.copy()
        unreadable[:, position] = ""
    return replace(forecast, values=values, unreadable=unreadable)
