"""What can be wrong with a series that a plan needs, in words."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ems.devices.base import SeriesNeed
from ems.errors import Problem
from ems.forecast.merging import Ints
from ems.forecast.series import Forecast
from ems.site.schema import Site
from ems.tables.table import column_key

_MOST_CELLS_SHOWN = 3
_LARGEST = 1e8
# At night an inverter draws a little, and a pyranometer reads a little below zero.
_NIGHT_UNITS = ("kW", "W/m²")
_NIGHT_SHARE = 0.01
# In these currencies a kWh costs well under 1, and a few units in the worst hours of a market.
_CURRENCIES_OF_KNOWN_SIZE = {"EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "€", "$", "£"}
_MOST_USUAL_PRICE = 5.0
_MOST_PEAK_PRICE = 25.0


def missing_column(need: SeriesNeed, forecasts: Sequence[Forecast], site: Site) -> Problem:
    cause = f"no column '{need.name}' ({need.unit})"
    if need.alternative:
        weather = " and ".join(f"'{each.name}' ({each.unit})" for each in need.alternative)
        cause += f", nor {weather} to work it out from"
    needs = site.series_needs(site.planning.strategy)
    in_use = {column_key(each.name) for one in needs for each in (one, *one.alternative)}
    spare = {column_key(name): name for each in forecasts for name in each.values.columns}
    spare = {key: name for key, name in spare.items() if key not in in_use}
    for wanted in (need, *need.alternative):
        key = column_key(wanted.name)
        near = [each for each in spare if each.startswith(key)]
        if near := near or difflib.get_close_matches(key, spare, n=1, cutoff=0.7):
            cause += f": if '{spare[near[0]]}' holds it ({wanted.unit}), rename it '{wanted.name}'"
            break
    return Problem(cause, " + ".join(each.origin for each in forecasts))


def cell_problems(
    need: SeriesNeed, forecast: Forecast, rows: Ints, site: Site
) -> Iterator[Problem]:
    position = forecast.position(need.name)
    assert position is not None  # the rows come from this column
    if forecast.lines is not None:  # a repeated day has each line many times
        rows = rows[np.unique(forecast.lines[rows], return_index=True)[1]]
    values = forecast.values.iloc[:, position].to_numpy(dtype=float)[rows]
    lowest, highest = (
        max(need.lowest - _night_allowance(need), -_LARGEST),
        min(need.highest, _LARGEST),
    )
    usable = (values >= lowest) & (values <= highest)
    wrong = np.flatnonzero(~usable)
    for count, at in enumerate(wrong[:_MOST_CELLS_SHOWN], 1):
        row = int(rows[at])
        text = "" if forecast.unreadable is None else forecast.unreadable[row, position]
        cause = text or _describe_value(need, values[at])
        if count == _MOST_CELLS_SHOWN and (more := len(wrong) - count):
            cause += f" (and {more:,} more in this column)"
        yield forecast.problem(row, position, cause, site.zone)
    if need.unit == "per kWh" and site.currency.upper() in _CURRENCIES_OF_KNOWN_SIZE:
        sizes = np.where(usable, np.abs(values), 0)
        if sizes.max() > _MOST_PEAK_PRICE or (
            sizes.any() and np.median(sizes[sizes > 0]) > _MOST_USUAL_PRICE
        ):
            at = np.argmax(sizes > _MOST_USUAL_PRICE)
            cause = (
                f"{values[at]:g} is too large for {site.currency} per kWh: "
                "divide prices per MWh by 1,000, and cents by 100"
            )
            yield forecast.problem(int(rows[at]), position, cause, site.zone)


def _night_allowance(need: SeriesNeed) -> float:
    is_sun_or_wind = need.unit in _NIGHT_UNITS and math.isfinite(need.highest)
    return _NIGHT_SHARE * need.highest if is_sun_or_wind else 0.0


def _describe_value(need: SeriesNeed, value: float) -> str:
    if math.isnan(value):
        return "has no value (empty or NaN)"
    if abs(value) > _LARGEST:
        return f"{value:g} is too large to be a real value"
    if value < need.lowest:
        return f"must be at least {need.lowest:g} ({need.unit}), not {value:g}"
    return f"must be at most {need.highest:g} ({need.unit}), not {value:g}: is it in another unit?"
