"""Arranges a table's rows on regular time steps in UTC."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import groupby, islice, pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ems.data.tables.option_hints import with_option
from ems.data.tables.times import Locate
from ems.errors import InputError, Problem
from ems.times.durations import format_duration

TIME = "time"
MAX_ROWS = 200_000
YEARS = range(1971, 2200)
MISSING = -1
_HOUR = timedelta(hours=1)
_MAX_PROBLEMS = 5
_EQUAL_GAPS_OF_ANOTHER_STEP = 4


def local_text(moment: datetime, zone: tzinfo) -> str:
    """A local time for messages. The offset tells the two halves of a repeated hour apart."""
    local = moment.astimezone(zone)
    return local.isoformat(" ", "seconds" if local.second else "minutes")


def steps_from(start: datetime, step: timedelta, count: int) -> pd.DatetimeIndex:
    return pd.date_range(start.astimezone(UTC), periods=count, freq=step, name=TIME, unit="us")


@dataclass(frozen=True)
class Steps:
    start: datetime
    step: timedelta
    rows: NDArray[np.int64]
    """The row that each step takes its values from, or MISSING."""

    @staticmethod
    def whole(start: datetime, step: timedelta, count: int) -> Steps:
        return Steps(start, step, np.arange(count))

    @property
    def index(self) -> pd.DatetimeIndex:
        return steps_from(self.start, self.step, len(self.rows))

    @property
    def rows_or_next(self) -> NDArray[np.int64]:
        """Each step's row, or the following row if it is missing: where a message points."""
        present = np.flatnonzero(self.rows != MISSING)
        following = np.searchsorted(present, np.arange(len(self.rows))).clip(max=len(present) - 1)
        return np.asarray(self.rows[present[following]], dtype=np.int64)


def regular_steps(
    moments: Mapping[int, datetime], zone: tzinfo, locate: Locate, *, check_zone: bool = False
) -> Steps:
    """Steps from each row's start. The step is the commonest interval between rows."""
    if len(moments) < 2:
        raise InputError(locate(0, "one row does not tell how long a step is: give at least two"))
    ordered = sorted((moment, row) for row, moment in moments.items())
    gaps = Counter(later - earlier for (earlier, _), (later, _) in pairwise(ordered))
    step = min((gap for gap in gaps if gap), key=lambda gap: (-gaps[gap], gap), default=_HOUR)
    # Where rows are missing here and there, the usual distance may be several steps.
    minimum = min((gap for gap in gaps if gap), default=step)
    if not step % minimum and gaps[minimum] > 1:
        step = minimum
    if len(gaps) > 1:
        _raise_if_any(_changes_of_step(ordered, step, zone, locate))
        if check_zone:
            _raise_if_any(_signs_of_another_zone(ordered, step, zone, locate))
    return _to_steps(ordered, step, zone, locate)


def interval_steps(
    moments: Mapping[int, datetime], lengths: Sequence[timedelta], zone: tzinfo, locate: Locate
) -> Steps:
    """Steps from rows with their own lengths. Longer rows are held over several steps."""
    step = min(lengths[row] for row in moments)
    if sum(lengths[row] // step for row in moments) > MAX_ROWS:
        raise InputError(locate(0, f"the file has more than the limit of {MAX_ROWS:,} steps"))
    parts = sorted(
        (moment + part * step, row)
        for row, moment in moments.items()
        for part in range(lengths[row] // step)
    )
    return _to_steps(parts, step, zone, locate)


def _raise_if_any(problems: Iterator[Problem]) -> None:
    if first_few := list(islice(problems, _MAX_PROBLEMS)):
        raise InputError(*first_few)


def _to_steps(
    ordered: list[tuple[datetime, int]], step: timedelta, zone: tzinfo, locate: Locate
) -> Steps:
    for moment, row in (ordered[0], ordered[-1]):
        if moment.year not in YEARS:
            raise InputError(locate(row, f"the year {moment.year} cannot be right"))
    _raise_if_any(_irregularities(ordered, step, zone, locate))
    start = ordered[0][0]
    places = np.array([(moment - start) // step for moment, _ in ordered])
    if places[-1] >= MAX_ROWS:
        moment, row = ordered[int(np.argmax(np.diff(places))) + 1]
        cause = f"with the gap before {local_text(moment, zone)}, the file spans more than"
        raise InputError(locate(row, f"{cause} the limit of {MAX_ROWS:,} steps"))
    rows = np.full(places[-1] + 1, MISSING)
    rows[places] = [row for _, row in ordered]
    return Steps(start, step, rows)


def _irregularities(
    ordered: list[tuple[datetime, int]], step: timedelta, zone: tzinfo, locate: Locate
) -> Iterator[Problem]:
    for (before, earlier), (moment, row) in pairwise(ordered):
        gap = moment - before
        if not gap:
            yield locate(max(earlier, row), f"{local_text(moment, zone)} comes twice")
        elif gap != step and gap % step:
            cause = f"{local_text(moment, zone)} is {format_duration(gap)} after the time before it"
            yield locate(row, f"{cause}, but the step is {format_duration(step)}")


def _changes_of_step(
    ordered: list[tuple[datetime, int]], step: timedelta, zone: tzinfo, locate: Locate
) -> Iterator[Problem]:
    """Find coarser sections. Filled as gaps, an hour's kWh would be taken for a quarter's."""
    for gap, group in groupby(pairwise(ordered), lambda pair: pair[1][0] - pair[0][0]):
        if gap > step and len(pairs := list(group)) >= _EQUAL_GAPS_OF_ANOTHER_STEP:
            moment, row = pairs[0][0]
            cause = (
                f"from {local_text(moment, zone)} the step is {format_duration(gap)}, and "
                f"elsewhere {format_duration(step)}: save the parts as files of their own"
            )
            yield locate(row, cause)


def _signs_of_another_zone(
    ordered: list[tuple[datetime, int]], step: timedelta, zone: tzinfo, locate: Locate
) -> Iterator[Problem]:
    """Find clock changes that the zone lacks. Filled as gaps, they would shift months of data."""
    for (before, _), (moment, row) in pairwise(ordered):
        if moment - before not in (step + _HOUR, timedelta(0)):
            continue
        first, last = ((each + step).astimezone(zone) for each in (before, moment))
        is_night_of_change = first.weekday() == 6 and first.hour < 5
        if moment > before and before.astimezone(zone).utcoffset() != last.utcoffset():
            cause = (
                f"the row for {local_text(first, zone)} is missing (the step is "
                f"{format_duration(step)}); the clock changes here. If the file's clock does not, "
                f"{with_option('timezone', 'UTC')}; if the hour is lost, timezone={zone}"
            )
        elif is_night_of_change and first.month in (3, 4, 9, 10, 11):
            what = "follows a missing hour" if moment > before else "comes twice"
            cause = (
                f"{local_text(moment, zone)} {what}, like a clock change that {zone} does not "
                f"have. Name the file's zone: {with_option('timezone', 'Europe/Rome')}"
            )
        else:
            continue
        yield locate(row, cause)
        return
