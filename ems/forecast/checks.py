"""Validation of a series' units and values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from ems.data.columns import Column
from ems.data.series import Forecast
from ems.data.tables.option_hints import with_option
from ems.data.tables.table import column_key
from ems.data.tables.units import FUEL_PRICE, POWER, PRICE, may_be_energy
from ems.devices.interface.planning import SeriesNeed
from ems.errors import Problem
from ems.forecast.merging import Ints
from ems.forecast.notes import long_gap_message
from ems.model.arrays import Floats
from ems.site.schema import Site

_MAX_CELLS_SHOWN = 3
_MAX_VALUE = 1e8
# At night an inverter draws a little, and a pyranometer reads a little below zero.
_NIGHT_UNITS = ("kW", "W/m²")
_NIGHT_SHARE = 0.01
# In these currencies a kWh costs well under 1, and a few units at a market's worst peak.
_CURRENCIES_OF_KNOWN_SIZE = {"EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "EURO", "€", "$", "£"}
_SYMBOLS = {"€": "EUR", "£": "GBP"}
_MAX_USUAL_PRICE = 5.0
_MAX_PEAK_PRICE = 25.0


def cell_problems(
    need: SeriesNeed, forecast: Forecast, rows: Ints, site: Site, *, may_fill: bool = False
) -> Iterator[Problem]:
    position = forecast.position(need.name)
    assert position is not None  # the rows come from this column
    column = forecast.columns[position]
    if (
        cause := column.unusable_reason
        or _wrong_unit(need, column, site)
        or _ambiguous_unit(need, forecast, column)
    ):
        yield Problem(cause, forecast.origin, place=f"column {column.header}")
        return
    values = (forecast.filled(position) if may_fill else forecast.numbers(position))[rows]
    lowest, highest = (
        max(need.lowest - _night_allowance(need), -_MAX_VALUE),
        min(need.highest, _MAX_VALUE),
    )
    usable = (values >= lowest) & (values <= highest)
    wrong = np.flatnonzero(~usable)
    if forecast.lines is not None:  # a repeated day has each line many times
        wrong = wrong[np.unique(forecast.lines[rows[wrong]], return_index=True)[1]]
    gaps = []
    for count, at in enumerate(wrong[:_MAX_CELLS_SHOWN], 1):
        row = int(rows[at])
        if gap := long_gap_message(forecast, position, row, site.zone):
            gaps.append(gap)
            if gaps.count(gap) == 1:
                yield forecast.problem(row, position, gap, site.zone)
            continue
        text = "" if forecast.unreadable is None else forecast.unreadable[row, position]
        cause = text or _describe_value(need, values[at])
        if count == _MAX_CELLS_SHOWN and (more := len(wrong) - count):
            cause += f" (and {more:,} more in this column)"
        yield forecast.problem(row, position, cause, site.zone)
    if need.unit == PRICE and (
        found := oversized_price(np.where(usable, values, 0), site.currency)
    ):
        yield forecast.problem(int(rows[found[0]]), position, found[1], site.zone)


def oversized_price(prices: Floats, currency: str) -> tuple[int, str] | None:
    """The first price that shows the column to be per MWh or in cents, with its message."""
    sizes = np.abs(np.nan_to_num(prices))
    if currency.upper() not in _CURRENCIES_OF_KNOWN_SIZE or not sizes.any():
        return None
    if sizes.max() <= _MAX_PEAK_PRICE and np.median(sizes[sizes > 0]) <= _MAX_USUAL_PRICE:
        return None
    at = int(np.argmax(sizes > _MAX_USUAL_PRICE))
    return at, (
        f"{prices[at]:g} is too large for {currency} per kWh: divide prices per MWh by 1,000, and "
        f"cents by 100, or {with_option('unit', f'{currency}/MWh')}, or unit=ct/kWh"
    )


def power_or_energy_ambiguity(column: Column, step: timedelta) -> str:
    """A message if a column without a unit may be kW or kWh. Hourly, they are the same."""
    if column.unit or step == timedelta(hours=1) or not may_be_energy(column.header):
        return ""
    return f"may be kW, or the kWh of each step: {with_option('unit', 'kWh')}, or unit=kW"


def _ambiguous_unit(need: SeriesNeed, forecast: Forecast, column: Column) -> str:
    is_mapped_power = need.unit == POWER and column_key(column.header) != column_key(need.name)
    return power_or_energy_ambiguity(column, forecast.step) if is_mapped_power else ""


def _wrong_unit(need: SeriesNeed, column: Column, site: Site) -> str:
    unit = column.unit
    if unit is None:
        return ""
    if unit.plan_unit is None:
        example = f"{site.currency}/kWh" if need.unit in (PRICE, FUEL_PRICE) else need.unit
        cause = f"is in '{unit.text}', which is no unit known here. If it can be taken for"
        return f"{cause} {example}, {with_option('unit', example)}"
    is_fuel_by_energy = (unit.plan_unit, need.unit) == (PRICE, FUEL_PRICE) and all(
        fuel.heating_value_kwh_per_unit == 1
        for fuel in site.fuels.values()
        if fuel.price_per_unit == need.name
    )
    if unit.plan_unit != need.unit and not is_fuel_by_energy:
        return f"is in {unit.text}, which cannot be turned into {need.name} ({need.unit})"
    currency = _SYMBOLS.get(site.currency, site.currency.upper())
    if unit.currency and len(currency) == 3 and unit.currency != currency:
        same = f"{currency}/{unit.text.rpartition('/')[2]}"
        cause = f"is in {unit.currency}, but the site counts in {currency}. To take the numbers"
        return f"{cause} as they are, {with_option('unit', same)}"
    return ""


def _night_allowance(need: SeriesNeed) -> float:
    is_sun_or_wind = need.unit in _NIGHT_UNITS and math.isfinite(need.highest)
    return _NIGHT_SHARE * need.highest if is_sun_or_wind else 0.0


def _describe_value(need: SeriesNeed, value: float) -> str:
    if math.isnan(value):
        return "has no value (empty or NaN)"
    if abs(value) > _MAX_VALUE:
        return f"{value:g} is too large to be a real value"
    if value < need.lowest:
        return f"must be at least {need.lowest:g} ({need.unit}), not {value:g}"
    return f"must be at most {need.highest:g} ({need.unit}), not {value:g}: is it in another unit?"
