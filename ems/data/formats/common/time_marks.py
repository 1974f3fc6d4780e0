"""Whether a plain table's times are the starts of its steps or their ends."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, time, timedelta, tzinfo

from ems.data.daylight_saving import day_length, midnight
from ems.data.tables.option_hints import with_option
from ems.data.tables.times import Locate
from ems.data.timeline import YEARS
from ems.errors import InputError

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_LONGEST_FORECAST = timedelta(days=16)
_REMEDY = f"{with_option('time_marks', 'end')}; if they are starts, time_marks=start"


def starts_of_hours(
    days: Sequence[datetime], cells: Sequence[str], marks: str | None, zone: tzinfo, locate: Locate
) -> list[datetime]:
    """Start times from hour numbers, 0 to 23 or 1 to 24. A clock change gives 23 or 25 of them."""
    by_day, numbers = defaultdict(set), []
    for row, (day, cell) in enumerate(zip(days, cells, strict=True)):
        if not (cell.isdecimal() and len(cell) <= 2 and int(cell) <= 25 and day.year in YEARS):
            raise InputError(locate(row, f"{cell[:20]!r} is no hour of {day:%Y-%m-%d}"))
        numbers.append(int(cell))
        by_day[day].add(int(cell))
    if not (marks or 0 in numbers or 24 in numbers):
        raise InputError(locate(0, f"hours may count from 0 or from 1. If from 1, {_REMEDY}"))
    first = int(marks == "end" or (0 not in numbers and 24 in numbers))
    starts = []
    for row, (day, number) in enumerate(zip(days, numbers, strict=True)):
        length, since = day_length(day.date(), zone), (number - first) * _HOUR
        if length != _DAY and by_day[day] == set(range(first, first + length // _HOUR)):
            moment = (midnight(day.date(), zone) + since).astimezone(zone)
            starts.append(moment.replace(tzinfo=None))
        elif timedelta(0) <= since < _DAY:
            starts.append(day + since)
        else:
            raise InputError(locate(row, f"{day:%Y-%m-%d} has no hour {number} in {zone}"))
    return starts


def with_midnights_moved(
    times: Sequence[datetime], are_ends: bool, locate: Locate
) -> list[datetime]:
    """Fix the date of a day's last step, which some meters write as 00:00 of the same date."""
    moved = list(times)
    clocks = [each.replace(tzinfo=None) for each in times]
    for row in range(2, len(clocks)):
        now, last = clocks[row], clocks[row - 1]
        if now < last and now.time() == time() and now + _DAY - last == last - clocks[row - 2]:
            if not are_ends:
                cause = f"00:00 follows {last:%H:%M} of the same date, as the end of a step does"
                raise InputError(locate(row, f"{cause}: {with_option('time_marks', 'end')}"))
            moved[row] += _DAY
    return moved


def end_marks_warning(times: Sequence[datetime], step: timedelta, locate: Locate) -> list[str]:
    """Warn of whole days from 00:15 to 00:00. Refuse them if too long for a rolling forecast."""
    first, last = sorted(each.replace(tzinfo=None) for each in (times[0], times[-1]))
    is_whole = (first - step).time() == last.time() == time() and step < _DAY
    if not is_whole:
        return []
    cause = f"its times run from {first:%H:%M} to 00:00, like the ends of steps"
    if last - first > _LONGEST_FORECAST:
        raise InputError(locate(0, f"{cause}. If they are, {_REMEDY}"))
    return [f"{cause}, but are taken for starts. If they are ends, {_REMEDY}"]
