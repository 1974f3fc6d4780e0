"""From the times of a table's rows to regular steps in UTC."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import groupby, pairwise

from ems.durations import format_duration
from ems.errors import InputError, Problem
from ems.tables.times import Locate

MOST_ROWS = 200_000
YEARS = range(1971, 2200)


def local_text(moment: datetime, zone: tzinfo) -> str:
    """For messages. The offset tells the two halves of a repeated hour apart."""
    local = moment.astimezone(zone)
    return local.isoformat(" ", "seconds" if local.second else "minutes")


def regular_steps(
    times: Sequence[datetime], zone: tzinfo, locate: Locate
) -> tuple[datetime, timedelta, list[int]]:
    """The first step's start, the step's length, and the rows in the order of time."""
    for row, moment in enumerate(times):
        if moment.year not in YEARS:
            raise InputError(locate(row, f"the year {moment.year} cannot be right"))
    if len(times) < 2:
        raise InputError(locate(0, "one row does not tell how long a step is: give at least two"))
    times = [_to_whole_second(moment) for moment in times]
    rows = list(range(len(times)))
    if times[0].replace(tzinfo=None) > times[-1].replace(tzinfo=None):
        rows.reverse()
    moments = _in_utc(times, rows, zone, locate)
    rows.sort(key=moments.__getitem__)
    gaps = Counter(moments[later] - moments[earlier] for earlier, later in pairwise(rows))
    step = min(
        (gap for gap in gaps if gap), key=lambda gap: (-gaps[gap], gap), default=timedelta(0)
    )
    if problems := list(_irregularities(moments, rows, step, zone, locate)):
        raise InputError(*problems)
    return moments[rows[0]], step, rows


def _to_whole_second(moment: datetime) -> datetime:
    """Spreadsheets keep times as fractions of a day, so 00:15 can come back as 00:14:59.999."""
    if moment.tzinfo:
        moment = moment.astimezone(UTC)
    return (moment + timedelta(seconds=0.5)).replace(microsecond=0)


def _clock_change(moment: datetime, zone: tzinfo) -> timedelta:
    """Positive in an hour that the clock shows twice, negative in one that it skips."""
    if moment.tzinfo:
        return timedelta(0)
    first, second = (moment.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return second - first


def _in_utc(
    times: Sequence[datetime], rows: list[int], zone: tzinfo, locate: Locate
) -> dict[int, datetime]:
    moments = {}
    for change, group in groupby(rows, lambda row: _clock_change(times[row], zone)):
        run = list(group)
        if change < timedelta(0):
            cause = (
                f"{times[run[0]]:%Y-%m-%d %H:%M} does not exist in {zone}, where the clock goes "
                "forward: if the times are not local, write them with their offset"
            )
            raise InputError(locate(run[0], cause))
        turn = _turn_of_the_clock(times, run, rows, locate) if change else len(run)
        for at, row in enumerate(run):
            moment = times[row]
            moments[row] = moment.replace(
                tzinfo=moment.tzinfo or zone, fold=int(at >= turn)
            ).astimezone(UTC)
    return moments


def _turn_of_the_clock(
    times: Sequence[datetime], run: list[int], rows: list[int], locate: Locate
) -> int:
    """How many of the rows in a repeated hour lie before the clock goes back."""
    turns = [at for at in range(1, len(run)) if times[run[at]] <= times[run[at - 1]]]
    if len(turns) == 1:
        return turns[0]
    if turns or len(run) == len(rows):
        cause = (
            f"{times[run[0]]:%Y-%m-%d %H:%M} comes twice, as the clock goes back, and the order "
            "of the rows does not tell which is meant: write the times with their offset"
        )
        raise InputError(locate(run[0], cause))
    return 0 if run[0] == rows[0] else len(run)


def _irregularities(
    moments: dict[int, datetime], rows: list[int], step: timedelta, zone: tzinfo, locate: Locate
) -> Iterator[Problem]:
    for earlier, row in pairwise(rows):
        before, moment = moments[earlier], moments[row]
        gap = moment - before
        if not gap:
            yield locate(max(earlier, row), f"{local_text(moment, zone)} comes twice")
        elif gap % step:
            cause = f"{local_text(moment, zone)} is {format_duration(gap)} after the time before it"
            yield locate(row, f"{cause}, but the step is {format_duration(step)}")
        elif gap > step:
            count, first = gap // step - 1, local_text(before + step, zone)
            cause = f"the row for {first} is" if count == 1 else f"{count:,} rows from {first} are"
            cause += f" missing (the step is {format_duration(step)})"
            if before.astimezone(zone).utcoffset() != moment.astimezone(zone).utcoffset():
                cause += "; the clock changes here"
            yield locate(row, cause)
