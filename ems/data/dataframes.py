"""Converts a DataFrame to text cells, so that it is read by the same rules as a file."""

from __future__ import annotations

import math
from datetime import tzinfo
from decimal import Decimal
from numbers import Real

import pandas as pd

from ems.data.columns import Column
from ems.data.daylight_saving import in_utc
from ems.data.tables.numbers import Exact
from ems.data.tables.table import column_key, named_twice, positions_of
from ems.data.tables.times import EXAMPLE, parse_times
from ems.data.timeline import MAX_ROWS, TIME, Steps, regular_steps
from ems.errors import InputError, Problem

FRAME_ORIGIN = "the forecast"


def cells_of(frame: pd.DataFrame, zone: tzinfo) -> tuple[Steps, list[tuple[Column, list[str]]]]:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{FRAME_ORIGIN} must be a pandas DataFrame, not {type(frame).__name__}")
    if not 0 < len(frame) <= MAX_ROWS:
        cause = f"has {len(frame):,} rows, but must have from 2 to {MAX_ROWS:,}"
        raise InputError(Problem(cause, FRAME_ORIGIN))
    names = [str(name).strip() for name in frame.columns]
    found = positions_of(TIME, names)
    if len(found) > 1:
        raise InputError(Problem(named_twice(TIME, found), FRAME_ORIGIN))
    if not found and pd.api.types.is_numeric_dtype(frame.index.dtype):
        cause = f"needs a DatetimeIndex, or a column '{TIME}' with times such as {EXAMPLE}"
        raise InputError(Problem(cause, FRAME_ORIGIN))

    def locate(row: int, cause: str) -> Problem:
        # Read options are for files. A DataFrame is fixed in Python.
        cause = cause.partition(": add ,")[0].partition(": for the first, add ,")[0]
        return Problem(cause, FRAME_ORIGIN, place=f"{TIME} of row {row + 1}")

    stamps = frame.iloc[:, found[0]] if found else frame.index
    times = parse_times([_as_text(stamp) for stamp in stamps], locate)
    columns = [
        (Column.of(name), [_as_text(cell) for cell in frame.iloc[:, position]])
        for position, name in enumerate(names)
        if column_key(name) != TIME
    ]
    return regular_steps(in_utc(times, zone, locate), zone, locate), columns


def _as_text(cell: object) -> str:
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        number = float(cell)
        return Exact(repr(number)) if math.isfinite(number) else repr(number).replace("nan", "")
    return str(cell).strip()
