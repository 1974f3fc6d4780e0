"""Applies the user's read options to a parsed file: columns, units, hub height and year."""

from __future__ import annotations

import difflib
from dataclasses import replace

import numpy as np

from ems.data.columns import Column, column_list, columns_named
from ems.data.date_mapping import TYPICAL_YEAR, DateMapping
from ems.data.options import ReadOptions
from ems.data.series import Forecast
from ems.data.tables.option_hints import with_option
from ems.data.tables.units import FUEL_PRICE, PRICE, Unit, names_a_price, parse_unit, split_header
from ems.errors import InputError, Problem
from ems.model.arrays import Floats

# Wind grows with height to the power of 1/7 over open, level ground.
_SHEAR_EXPONENT = 1 / 7
_COUNTER_ROWS, _COUNTER_STEPS = 12, 500


def apply_options(forecast: Forecast, options: ReadOptions) -> Forecast:
    columns = list(forecast.columns)
    for series, name in options.columns.items():
        at = _chosen_position(forecast, series, name)
        columns[at] = replace(columns[at], chosen_for=(*columns[at].chosen_for, series))
    stated = _with_stated_unit(forecast, columns, parse_unit(options.unit)) if options.unit else []
    for at, column in enumerate(columns):
        if at not in stated:
            column = _with_unit_warnings(column, forecast.numbers(at))
        columns[at] = _at_hub_height(column, options.hub_height_m)
    return replace(
        forecast,
        column_info=tuple(columns),
        longest_gap=options.longest_gap,
        date_mapping=_date_mapping(forecast, options.year),
    ).in_plan_units()


def _chosen_position(forecast: Forecast, series: str, name: str) -> int:
    found = columns_named(name, forecast.columns)
    if len(found) == 1:
        return found[0]
    among = [forecast.columns[at] for at in found] or numeric_columns(forecast)
    cause = f"has {len(found) or 'no'} column{'s' * bool(found)} '{name}'"
    if option := difflib.get_close_matches(series, ReadOptions.model_fields, n=1, cutoff=0.75):
        raise InputError(Problem(f"{cause}: is '{series}' meant as {option[0]}?", forecast.origin))
    raise InputError(Problem(f"{cause}: choose from {column_list(among)}", forecast.origin))


def numeric_columns(forecast: Forecast) -> list[Column]:
    """The columns that hold a number, or all if none does."""
    has_number = forecast.values.notna().any().to_numpy()
    columns = [each for each, has in zip(forecast.columns, has_number, strict=True) if has]
    return columns or list(forecast.columns)


def _with_stated_unit(forecast: Forecast, columns: list[Column], unit: Unit) -> list[int]:
    """Apply the `unit` option to columns without one. It overrides only a unit of its own kind."""
    has_number = forecast.values.notna().any().to_numpy() | forecast.values.isna().all(axis=None)
    fitting = [at for at, each in enumerate(columns) if has_number[at] and _fits(unit, each)]
    stated = [at for at in fitting if columns[at].chosen_for] if not _is_price(unit) else []
    stated = stated or [
        at for at in fitting if columns[at].chosen_for or not _if_known(columns[at].unit)
    ]
    if not (stated := stated or fitting):
        cause = f"has no column that could be in {unit.text}, which its option unit says"
        raise InputError(Problem(cause, forecast.origin))
    for at in stated:
        columns[at] = replace(columns[at], unit=unit)
    return stated


def _if_known(unit: Unit | None) -> Unit | None:
    return unit if unit and unit.plan_unit else None


def _is_price(unit: Unit) -> bool:
    return unit.plan_unit in (PRICE, FUEL_PRICE)


def _fits(unit: Unit, column: Column) -> bool:
    """Whether the unit suits the column, judged first by the series it was chosen for."""
    if _is_price(unit) and any(map(names_a_price, column.chosen_for)):
        return True
    meant = [each for series in column.chosen_for if (each := _if_known(split_header(series)[1]))]
    if kind := (meant[0] if meant else _if_known(column.unit)):
        return kind.plan_unit == unit.plan_unit or (_is_price(kind) and _is_price(unit))
    return _is_price(unit) or not any(map(names_a_price, (column.header, *column.chosen_for)))


def _with_unit_warnings(column: Column, numbers: Floats) -> Column:
    unit = column.unit
    if unit and unit.is_per_step and not unit.is_counter and _only_rises(numbers):
        cause = (
            f"only ever rises, like a meter's counter. If it is one, "
            f"{with_option('unit', f'{unit.text}-total')}; if not, unit={unit.text}"
        )
        return replace(column, unusable_reason=cause)
    if unit and unit.text.lower() == "w" and column.header.endswith(unit.text):
        return replace(column, notes=(*column.notes, "is taken to be in watts"))
    return column


def _only_rises(numbers: Floats) -> bool:
    numbers = numbers[~np.isnan(numbers)]
    rises = np.diff(numbers)
    if len(numbers) < _COUNTER_ROWS or (rises < 0).any() or not np.median(rises):
        return False
    return bool(numbers[-1] > _COUNTER_STEPS * np.median(rises))


def _at_hub_height(column: Column, hub_height_m: float | None) -> Column:
    if column.height_m is None or column.unit is None:
        return column
    if hub_height_m is None:
        note = (
            f"is the wind at {column.height_m:g} m, used as it is. For a hub at another height, "
            f"{with_option('hub_height_m', '30')}"
        )
        return replace(column, notes=(*column.notes, note))
    factor = (hub_height_m / column.height_m) ** _SHEAR_EXPONENT
    note = f"is multiplied by {factor:.2f}, from {column.height_m:g} m to {hub_height_m:g} m"
    unit = replace(column.unit, factor=column.unit.factor * factor)
    return replace(column, unit=unit, notes=(*column.notes, note) if factor != 1 else column.notes)


def _date_mapping(forecast: Forecast, year: int | None) -> DateMapping | None:
    """The format's date mapping, which has no year yet, completed by the `year` option."""
    mapping = forecast.date_mapping or DateMapping()
    if mapping.year == TYPICAL_YEAR:
        return mapping
    if year is None:
        return None
    first, last = forecast.start.year, forecast.end.year
    if not first <= year <= last:
        cause = f"has no data of {year}, which its option year says: it ends in {last}"
        raise InputError(Problem(cause, forecast.origin))
    return replace(mapping, year=year)
