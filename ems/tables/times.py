"""Dates and times as spreadsheets and people write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise

from ems.errors import InputError, Problem

Locate = Callable[[int, str], Problem]
"""Places a cause at the row with that index."""

EXAMPLE = "2025-07-15 13:45"
_MOST_ROWS_SHOWN = 3
_DAY_FIRST, _MONTH_FIRST = 0, 1
_PLAIN_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%d-%b-%Y", "%d-%b-%y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"),
)
_FORMATS_BY_ORDER = (("%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y"), ("%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y"))
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?|\d{8}T\d{4}.*")
_DATE_AND_CLOCK = re.compile(
    r"(?P<date>.+?)[T ](?P<hour>\d\d?)[:.](?P<minute>\d\d)([:.](?P<second>\d\d([.,]\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?P<utc>Z|UTC|GMT)?(?P<offset>[+-]\d\d(:?\d\d)?)?",
    re.IGNORECASE,
)


def parse_times(cells: Sequence[str], locate: Locate) -> list[datetime]:
    """Each cell's time, with a zone only where the cell has an offset."""
    readings, problems = [], []
    for row, cell in enumerate(cells):
        try:
            readings.append(_readings(cell))
        except ValueError as error:
            problems.append(locate(row, str(error)))
            if len(problems) == _MOST_ROWS_SHOWN:
                break
    if problems:
        raise InputError(*problems)
    order = _date_order(cells, readings, locate)
    return [reading[order] for reading in readings]


def _readings(cell: str) -> dict[int, datetime]:
    """The cell's time with the day first, and with the month first, where there is such a date."""
    if not cell:
        raise ValueError("is empty: give the row its time, or remove it")
    if re.fullmatch(r"[\d.,]{1,20}", cell) and not _dates(cell):
        raise ValueError(f"'{cell}' is a number: format the column as times such as {EXAMPLE}")
    with suppress(ValueError):
        if _ISO.fullmatch(cell):
            return dict.fromkeys((_DAY_FIRST, _MONTH_FIRST), datetime.fromisoformat(cell))
    text = " ".join(cell[:80].replace(", ", " ").split())
    match = _DATE_AND_CLOCK.fullmatch(text)
    if match and match["hour"] == "24":
        raise ValueError(f"'{cell}' is the end of a step: give each step's start, from 00:00")
    with suppress(ValueError):
        clock = _clock(match) if match else time()
        if dates := _dates(match["date"] if match else text):
            return {order: datetime.combine(day, clock) for order, day in dates.items()}
    raise ValueError(f"{cell[:40]!r} is not a date and time such as {EXAMPLE}")


def _clock(match: re.Match[str]) -> time:
    hour = int(match["hour"])
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("no such hour")
        hour = hour % 12 + 12 * (match["half"].upper() == "PM")
    offset = match["offset"] or ("Z" if match["utc"] else "")
    return time.fromisoformat(f"{hour:02}:{match['minute']}:{match['second'] or '00'}{offset}")


@lru_cache(maxsize=1024)
def _dates(text: str) -> dict[int, date]:
    found = {}
    for order, formats in enumerate(_FORMATS_BY_ORDER):
        for pattern in (*_PLAIN_FORMATS, *formats):
            with suppress(ValueError):
                found[order] = datetime.strptime(text, pattern).date()  # noqa: DTZ007
                break
    return found


def _date_order(cells: Sequence[str], readings: list[dict[int, datetime]], locate: Locate) -> int:
    orders = {_DAY_FIRST, _MONTH_FIRST}
    for row, reading in enumerate(readings):
        orders &= reading.keys()
        if not orders:
            cause = f"'{cells[row]}' has its day and month the other way round than the rows above"
            raise InputError(locate(row, cause))
    in_doubt = [row for row, reading in enumerate(readings) if len(set(reading.values())) > 1]
    if len(orders) == 1 or not in_doubt:
        return min(orders)
    unbroken = [order for order in orders if _is_day_after_day([each[order] for each in readings])]
    if len(unbroken) == 1:
        return unbroken[0]
    first, second = readings[in_doubt[0]].values()
    cause = (
        f"'{cells[in_doubt[0]]}' may be {first.day} {first:%B} or {second.day} {second:%B}: "
        f"write the dates as {first:%Y-%m-%d} or {second:%Y-%m-%d}"
    )
    raise InputError(locate(in_doubt[0], cause))


def _is_day_after_day(times: Sequence[datetime]) -> bool:
    """With one row for each date, months that follow each other would pass for days."""
    days = sorted({moment.date() for moment in times})
    gaps = {later - earlier for earlier, later in pairwise(days)}
    return gaps <= {timedelta(days=1)} and len(days) < len(times)
