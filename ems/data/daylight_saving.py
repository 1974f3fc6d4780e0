"""Converts local times to UTC across daylight-saving changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from itertools import groupby

from ems.data.tables.option_hints import with_option
from ems.data.tables.times import Locate
from ems.data.timeline import YEARS
from ems.errors import InputError

_NO_CHANGE = timedelta(0)
_HALF_SECOND = timedelta(seconds=0.5)


def in_utc(
    times: Sequence[datetime],
    zone: tzinfo,
    locate: Locate,
    is_blank: Callable[[int], bool] = lambda row: False,
) -> dict[int, datetime]:
    """Each row's time in UTC. Blank rows for an hour that the clock skips are left out."""
    for row, moment in enumerate(times):
        if moment.year not in YEARS:
            raise InputError(locate(row, f"the year {moment.year} cannot be right"))
    times = [_to_whole_second(moment) for moment in times]
    rows = list(range(len(times)))
    if times[0].replace(tzinfo=None) > times[-1].replace(tzinfo=None):
        rows.reverse()
    moments = {}
    for change, group in groupby(rows, lambda row: _clock_change(times[row], zone)):
        run = list(group)
        if change < _NO_CHANGE:
            if filled := [row for row in run if not is_blank(row)]:
                cause = (
                    f"{times[filled[0]]:%Y-%m-%d %H:%M} does not exist in {zone}, where the clock "
                    f"goes forward. Name the file's zone: {with_option('timezone', 'UTC')}"
                )
                raise InputError(locate(filled[0], cause))
            continue
        turn = _rows_before_change(times, run, rows, locate) if change else len(run)
        for at, row in enumerate(run):
            moment = times[row]
            moments[row] = moment.replace(
                tzinfo=moment.tzinfo or zone, fold=int(at >= turn)
            ).astimezone(UTC)
    return moments


def midnight(day: date, zone: tzinfo) -> datetime:
    return datetime.combine(day, time(), zone).astimezone(UTC)


@lru_cache(maxsize=4096)
def day_length(day: date, zone: tzinfo) -> timedelta:
    return midnight(day + timedelta(days=1), zone) - midnight(day, zone)


def _to_whole_second(moment: datetime) -> datetime:
    """Spreadsheets keep times as fractions of a day, so 00:15 can come back as 00:14:59.999."""
    if moment.tzinfo:
        moment = moment.astimezone(UTC)
    return (moment + _HALF_SECOND).replace(microsecond=0) if moment.microsecond else moment


def _clock_change(moment: datetime, zone: tzinfo) -> timedelta:
    """Positive in an hour that the clock shows twice, negative in one that it skips."""
    if moment.tzinfo or day_length(moment.date(), zone) == timedelta(days=1):
        return _NO_CHANGE
    first, second = (moment.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return second - first


def _rows_before_change(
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
