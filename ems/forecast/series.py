"""Series over regular steps, as one source gives them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ems.durations import format_duration
from ems.errors import InputError, Problem
from ems.forecast.timeline import MOST_ROWS, YEARS, local_text, regular_steps
from ems.tables.numbers import parse_numbers
from ems.tables.table import column_key, named_twice, positions_of
from ems.tables.times import EXAMPLE, Locate, parse_times

TIME = "time"
_NO_VALUE = {"", "nan"}
_FRAME = "the forecast"
_LONGEST_STEP = timedelta(days=31)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Its cells are judged by `prepare`, which knows the columns and the rows that a plan needs."""

    values: pd.DataFrame
    """Floats under the source's own headers, by step start in UTC. NaN where there is no number."""
    step: timedelta
    origin: str
    """What messages call it."""
    lines: NDArray[np.int64] | None = None
    """The line of the file that each row came from."""
    unreadable: NDArray[np.object_] | None = None
    """For each cell that holds something other than a number, the cause; else an empty string."""

    @property
    def start(self) -> datetime:
        first: datetime = self.values.index[0].to_pydatetime()
        return first

    @property
    def end(self) -> datetime:
        return self.start + len(self.values) * self.step

    def position(self, series: str) -> int | None:
        """Which column holds a series, whatever the case and spacing of its header."""
        found = positions_of(series, list(self.values.columns))
        if len(found) > 1:
            raise InputError(Problem(f"has {len(found)} columns called '{series}'", self.origin))
        return found[0] if found else None

    def problem(self, row: int, position: int, cause: str, zone: tzinfo) -> Problem:
        place = f"column {self.values.columns[position]}"
        if self.lines is not None:
            return Problem(cause, self.origin, int(self.lines[row]), place)
        moment = local_text(self.start + row * self.step, zone)
        return Problem(cause, self.origin, place=f"{place} at {moment}")

    @staticmethod
    def from_cells(
        times: Sequence[datetime],
        columns: Sequence[tuple[str, Sequence[str]]],
        zone: tzinfo,
        origin: str,
        locate: Locate,
        *,
        lines: Sequence[int] | None = None,
        separator: str = ",",
    ) -> Forecast:
        """From named columns of text, in any order of rows. Times without a zone are in `zone`."""
        start, step, rows = regular_steps(times, zone, locate)
        values = np.full((len(rows), len(columns)), math.nan)
        unreadable = np.full(values.shape, "", dtype=object)
        numbers = parse_numbers([cells for _, cells in columns], separator)
        for position, (_, cells) in enumerate(columns):
            for at, row in enumerate(rows):
                number = numbers[position][cells[row]]
                if not isinstance(number, str):
                    values[at, position] = number
                elif cells[row].lower() not in _NO_VALUE:
                    unreadable[at, position] = number
        frame = pd.DataFrame(values, steps_from(start, step, len(rows)), [n for n, _ in columns])
        in_order = None if lines is None else np.asarray(lines)[rows]
        return Forecast(frame, step, origin, in_order, unreadable)

    @staticmethod
    def from_frame(frame: pd.DataFrame, zone: tzinfo) -> Forecast:
        """From a frame with a `time` column or an index of times. Naive times are in `zone`."""
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{_FRAME} must be a pandas DataFrame, not {type(frame).__name__}")
        if not 0 < len(frame) <= MOST_ROWS:
            cause = f"has {len(frame):,} rows, but must have from 2 to {MOST_ROWS:,}"
            raise InputError(Problem(cause, _FRAME))
        names = [str(name).strip() for name in frame.columns]
        found = positions_of(TIME, names)
        if len(found) > 1:
            raise InputError(Problem(named_twice(TIME, found), _FRAME))
        if not found and pd.api.types.is_numeric_dtype(frame.index.dtype):
            cause = f"needs a DatetimeIndex, or a column '{TIME}' with times such as {EXAMPLE}"
            raise InputError(Problem(cause, _FRAME))

        def locate(row: int, cause: str) -> Problem:
            return Problem(cause, _FRAME, place=f"{TIME} of row {row + 1}")

        stamps = frame.iloc[:, found[0]] if found else frame.index
        times = parse_times([_as_text(stamp) for stamp in stamps], locate)
        columns = [
            (name, [_as_text(cell) for cell in frame.iloc[:, position]])
            for position, name in enumerate(names)
            if column_key(name) != TIME
        ]
        return Forecast.from_cells(times, columns, zone, _FRAME, locate)

    @staticmethod
    def from_arrays(
        start_unix_s: float, step_s: float, series: Mapping[str, Sequence[float]], origin: str
    ) -> Forecast:
        """From arrays that begin together. A shorter one has no value in the last steps."""
        earliest, latest = (datetime(y, 1, 1, tzinfo=UTC) for y in (YEARS.start, YEARS.stop))
        if not earliest.timestamp() <= start_unix_s < latest.timestamp():
            cause = f"the start, {start_unix_s:.0f}, is not a time in seconds since 1970"
            raise InputError(Problem(cause, origin))
        if not 1 <= step_s <= _LONGEST_STEP.total_seconds():
            cause = f"the step must be from 1s to {format_duration(_LONGEST_STEP)}, not {step_s:g}s"
            raise InputError(Problem(cause, origin))
        count = max(map(len, series.values()), default=0)
        if not 0 < count <= MOST_ROWS or start_unix_s + count * step_s > latest.timestamp():
            cause = f"its arrays have {count:,} entries of {step_s:g}s, which cannot be right"
            raise InputError(Problem(cause if count else "its arrays are empty", origin))
        values = np.full((count, len(series)), math.nan)
        for position, entries in enumerate(series.values()):
            values[: len(entries), position] = entries
        step = timedelta(seconds=round(step_s))
        index = steps_from(datetime.fromtimestamp(round(start_unix_s), UTC), step, count)
        return Forecast(pd.DataFrame(values, index, list(series)), step, origin)

    def repeated_daily(self, start: datetime, end: datetime, zone: tzinfo) -> Forecast:
        """Its first day on every date from `start` to `end`, by the local clock.

        An hour that the clock skips is left out, and one that it repeats is played twice.
        """
        own_start, day = self.start, timedelta(days=1)
        first = own_start.astimezone(zone)
        if self.end < (first + day).astimezone(UTC):
            cause = (
                f"must cover a whole day to be repeated, but ends at {local_text(self.end, zone)}"
            )
            raise InputError(Problem(cause, self.origin))
        # Only steps that divide an hour stay regular across a clock change.
        step = timedelta(seconds=math.gcd(round(self.step.total_seconds()), 3600))
        start = own_start + (start - own_start) // step * step
        index = steps_from(start, step, max(1, math.ceil((end - start) / step)))
        rows = []
        for moment in index.to_pydatetime():
            clock = moment.astimezone(zone).timetz()
            same = datetime.combine(first.date() + day * (clock < first.timetz()), clock)
            rows.append((same.astimezone(UTC) - own_start) // self.step)
        taken = np.clip(rows, 0, len(self.values) - 1)
        return Forecast(
            self.values.iloc[taken].set_axis(index),
            step,
            self.origin,
            None if self.lines is None else self.lines[taken],
            None if self.unreadable is None else self.unreadable[taken],
        )


def steps_from(start: datetime, step: timedelta, count: int) -> pd.DatetimeIndex:
    return pd.date_range(start.astimezone(UTC), periods=count, freq=step, name=TIME, unit="us")


def _as_text(cell: object) -> str:
    """A frame's cell as a file would hold it, so that both are read by the same rules."""
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        # With an exponent, 1.234 cannot be taken for a thousand; 17 digits lose nothing.
        return "" if math.isnan(cell) else f"{float(cell):.16e}"
    return str(cell).strip()
