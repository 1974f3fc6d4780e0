"""Time series at a regular step, as read from one source."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ems.data.cells import numbers_of
from ems.data.columns import Column, columns_of_series, to_plan_unit
from ems.data.dataframes import FRAME_ORIGIN, cells_of
from ems.data.date_mapping import DateMapping, daily_rows
from ems.data.gaps import with_short_gaps_filled
from ems.data.timeline import MAX_ROWS, TIME, YEARS, Steps, local_text, steps_from
from ems.errors import InputError, Problem
from ems.model.arrays import Floats
from ems.times.durations import format_duration

__all__ = ["TIME", "Forecast", "steps_from"]

_LONGEST_STEP = timedelta(days=31)


@dataclass(frozen=True, eq=False)
class Forecast:
    """One source's series. Not yet validated: `prepare` checks the cells that a plan needs."""

    values: pd.DataFrame
    """Floats under the source's own headers, by step start in UTC. NaN where there is no number."""
    step: timedelta
    origin: str
    """The source's name in messages."""
    lines: NDArray[np.int64] | None = None
    """The line of the file that each row came from."""
    unreadable: NDArray[np.object_] | None = None
    """For each cell that holds something other than a number, the cause; else an empty string."""
    column_info: tuple[Column, ...] = ()
    """Each column's metadata."""
    form: str = ""
    """The name of the publisher's format, if one was recognised."""
    notes: tuple[str, ...] = ()
    """The assumptions made in reading it."""
    longest_gap: timedelta = timedelta(0)
    """The longest gap that may be interpolated."""
    date_mapping: DateMapping | None = None
    """How it is mapped to other dates."""

    @property
    def start(self) -> datetime:
        first: datetime = self.values.index[0].to_pydatetime()
        return first

    @property
    def end(self) -> datetime:
        return self.start + len(self.values) * self.step

    @property
    def is_file(self) -> bool:
        return self.lines is not None or bool(self.form)

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        return self.column_info or tuple(Column(str(header)) for header in self.values.columns)

    def position(self, series: str) -> int | None:
        """The column of a series, whatever the case, spacing and unit of its header."""
        found = columns_of_series(series, self.columns)
        if len(found) > 1:
            raise InputError(Problem(f"has {len(found)} columns called '{series}'", self.origin))
        return found[0] if found else None

    def numbers(self, position: int) -> Floats:
        return self.values.iloc[:, position].to_numpy(dtype=float)

    def is_empty(self, position: int) -> NDArray[np.bool_]:
        """A mask of the empty cells. An unreadable cell is an error, not empty."""
        empty = np.isnan(self.numbers(position))
        return empty if self.unreadable is None else empty & (self.unreadable[:, position] == "")

    def filled(self, position: int) -> Floats:
        """A column's numbers, with short gaps interpolated."""
        numbers, longest = self.numbers(position), self.longest_gap // self.step
        if not longest or not np.isnan(numbers).any():
            return numbers
        holds_last = self.columns[position].lacks_last_step
        return with_short_gaps_filled(numbers, self.is_empty(position), longest, holds_last)

    def extent(self, position: int) -> tuple[datetime, datetime]:
        """A column's start and end, without the empty rows that a publisher pads its file with."""
        rows = np.flatnonzero(~self.is_empty(position))
        if not self.form or not len(rows):
            return self.start, self.end
        return self.start + int(rows[0]) * self.step, self.start + int(rows[-1] + 1) * self.step

    def problem(self, row: int, position: int, cause: str, zone: tzinfo) -> Problem:
        place = f"column {self.values.columns[position]}"
        if self.lines is not None:
            return Problem(cause, self.origin, int(self.lines[row]), place)
        moment = local_text(self.start + row * self.step, zone)
        return Problem(cause, self.origin, place=f"{place} at {moment}")

    @staticmethod
    def from_cells(
        steps: Steps,
        columns: Sequence[tuple[Column, Sequence[str]]],
        origin: str,
        *,
        lines: Sequence[int] | None = None,
        separator: str = ",",
        decimal: str | None = None,
    ) -> Forecast:
        """From columns of text, still in their own units."""
        cells = [texts for _, texts in columns]
        values, unreadable = numbers_of(cells, steps.rows, separator, decimal)
        frame = pd.DataFrame(values, steps.index, [column.header for column, _ in columns])
        in_order = None if lines is None else np.asarray(lines)[steps.rows_or_next]
        column_info = tuple(column for column, _ in columns)
        return Forecast(frame, steps.step, origin, in_order, unreadable, column_info)

    @staticmethod
    def from_frame(frame: pd.DataFrame, zone: tzinfo) -> Forecast:
        """From a frame with a `time` column or an index of times. Naive times are in `zone`."""
        return Forecast.from_cells(*cells_of(frame, zone), FRAME_ORIGIN).in_plan_units()

    def in_plan_units(self) -> Forecast:
        values = self.values.to_numpy(dtype=float, copy=True)
        for position, column in enumerate(self.columns):
            values[:, position] = to_plan_unit(values[:, position], column.unit, self.step)
        return replace(self, values=pd.DataFrame(values, self.values.index, self.values.columns))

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
        if not 0 < count <= MAX_ROWS or start_unix_s + count * step_s > latest.timestamp():
            cause = f"its arrays have {count:,} entries of {step_s:g}s, which cannot be right"
            raise InputError(Problem(cause if count else "its arrays are empty", origin))
        values = np.full((count, len(series)), math.nan)
        for position, entries in enumerate(series.values()):
            values[: len(entries), position] = entries
        step = timedelta(seconds=round(step_s))
        index = steps_from(datetime.fromtimestamp(round(start_unix_s), UTC), step, count)
        return Forecast(pd.DataFrame(values, index, list(series)), step, origin)

    def repeated_daily(self, start: datetime, end: datetime, zone: tzinfo) -> Forecast:
        """Its first day repeated on every date from `start` to `end`, by the local clock.

        An hour that the clock skips is left out, and one that it repeats is played twice.
        """
        if self.end < (self.start.astimezone(zone) + timedelta(days=1)).astimezone(UTC):
            cause = (
                f"must cover a whole day to be repeated, but ends at {local_text(self.end, zone)}"
            )
            raise InputError(Problem(cause, self.origin))
        steps = daily_rows(Steps.whole(self.start, self.step, len(self.values)), start, end, zone)
        return self._rearranged(steps)

    def mapped_to(self, start: datetime, end: datetime, zone: tzinfo) -> Forecast:
        """Apply the date mapping, if there is one and it covers any of these dates."""
        if self.date_mapping is None:
            return self
        if self.date_mapping.year is None:
            return self.repeated_daily(start, end, zone)
        source = Steps.whole(self.start, self.step, len(self.values))
        if (mapped := self.date_mapping.rows(source, start, end, zone, self.longest_gap)) is None:
            return self
        steps, note = mapped
        return replace(self._rearranged(steps), notes=(*self.notes, note))

    def _rearranged(self, steps: Steps) -> Forecast:
        rows, is_absent = steps.rows_or_next, steps.rows[:, np.newaxis] < 0
        values = np.where(is_absent, math.nan, self.values.to_numpy(dtype=float)[rows])
        unreadable = self.unreadable
        return replace(
            self,
            values=pd.DataFrame(values, steps.index, self.values.columns),
            step=steps.step,
            lines=None if self.lines is None else self.lines[rows],
            unreadable=None if unreadable is None else np.where(is_absent, "", unreadable[rows]),
            date_mapping=None,
        )
