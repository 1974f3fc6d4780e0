"""One column of a file as a plan would read it, for `ems series`."""

from __future__ import annotations

from datetime import UTC

import numpy as np
import pandas as pd

from ems.data.apply_options import numeric_columns
from ems.data.columns import column_list
from ems.data.date_mapping import TYPICAL_YEAR
from ems.data.series import Forecast
from ems.data.tables.units import PRICE, names_a_price
from ems.errors import InputError, Problem
from ems.forecast.checks import oversized_price, power_or_energy_ambiguity
from ems.forecast.notes import column_notes, long_gap_message
from ems.times.durations import format_duration

VALUE = "value"


def single_series(forecast: Forecast) -> tuple[pd.Series[float], list[str]]:
    """The column chosen for `VALUE`, or the only one, from its first to its last number."""
    position, notes = _position(forecast)
    column, values = forecast.columns[position], forecast.filled(position)
    if column.unusable_reason:
        raise InputError(
            Problem(column.unusable_reason, forecast.origin, place=f"column {column.header}")
        )
    is_empty = forecast.is_empty(position)
    if not len(present := np.flatnonzero(~is_empty)):
        raise InputError(Problem("has no value", forecast.origin, place=f"column {column.header}"))
    rows = np.arange(present[0], present[-1] + 1)
    _check(forecast, position, rows[np.isnan(values[rows])])
    if forecast.date_mapping and forecast.date_mapping.year == TYPICAL_YEAR:
        notes.append(
            f"{forecast.origin}: a typical year fits any year, and is shown as {TYPICAL_YEAR}"
        )
    if ambiguity := power_or_energy_ambiguity(column, forecast.step):
        notes.append(str(Problem(ambiguity, forecast.origin, place=f"column {column.header}")))
    notes += column_notes(forecast, position, rows[is_empty[rows]], UTC)
    return pd.Series(values[rows], forecast.values.index[rows]), [
        _heading(forecast, position),
        *notes,
    ]


def _position(forecast: Forecast) -> tuple[int, list[str]]:
    columns, candidates = forecast.columns, numeric_columns(forecast)
    chosen = [column for column in columns if column.chosen_for]
    if len(only := chosen or candidates) == 1:
        return columns.index(only[0]), []
    main = [column for column in candidates if column.is_main]
    if chosen or not main:
        cause = f"has several columns: choose with --column from {column_list(only)}"
        raise InputError(Problem(cause, forecast.origin))
    others = column_list([column for column in candidates if column is not main[0]])
    return columns.index(main[0]), [f"{forecast.origin}: --column chooses another: {others}"]


def _check(forecast: Forecast, position: int, without_number: np.ndarray) -> None:
    for row in without_number.tolist():
        text = "" if forecast.unreadable is None else forecast.unreadable[row, position]
        if cause := text or long_gap_message(forecast, position, row, UTC):
            raise InputError(forecast.problem(row, position, cause, UTC))
    unit, header = forecast.columns[position].unit, forecast.columns[position].header
    is_price = unit.plan_unit == PRICE if unit else names_a_price(header)
    currency = (unit.currency or "") if unit else "EUR"
    if is_price and (found := oversized_price(forecast.numbers(position), currency)):
        raise InputError(forecast.problem(found[0], position, found[1], UTC))


def _heading(forecast: Forecast, position: int) -> str:
    column, unit = forecast.columns[position], "in no known unit, so as it is"
    if column.unit and column.unit.plan_unit:
        unit = f"from {column.unit.text} to {column.unit.plan_unit}"
    what = f"{forecast.form or 'a table'}, column {column.header}"
    return f"{forecast.origin}: {what}, {unit}, in steps of {format_duration(forecast.step)}"
