"""Parses timestamps in the formats of spreadsheets and people."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise

from ems.data.tables.dates import DAY_FIRST, MONTH_FIRST, dates_of
from ems.data.tables.option_hints import with_option
from ems.errors import InputError, Problem

Locate = Callable[[int, str], Problem]
"""Makes a `Problem` from a row's index and a cause."""

EXAMPLE = "2025-07-15 13:45"
_MAX_ROWS_SHOWN = 3
_ORDERS = (DAY_FIRST, MONTH_FIRST)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?|\d{8}T\d{4}.*")
_COMPACT = re.compile(r"(20\d{6}):?(\d{4}(?:\d\d)?)")
_UNIX = re.compile(r"(1[0-8]\d{8})(000)?")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)([:.](?P<second>\d\d([.,]\d+)?))?"
    r" ?(?P<half>[AP]\.?M\.?)? ?(?P<utc>Z|UTC|GMT)?(?P<offset>[+-]\d\d(:?\d\d)?)?",
    re.IGNORECASE,
)
_DATE_AND_CLOCK = re.compile(rf"(?P<date>.+?)[T ](?P<clock>{_CLOCK.pattern})", re.IGNORECASE)
_BEFORE_CLOCK = re.compile(r"(?: (?:-|–|at|um|ore|alle) |_)(?=\d\d?[:.]\d\d)", re.IGNORECASE)
_BARE_HOUR = re.compile(r"(?<![^ ])(\d\d?)(?= ?(?:[AP]\.?M|Uhr))", re.IGNORECASE)
_SUFFIX = re.compile(r" \(?([A-Za-z]{3,4})\)?$")
_HOURS_FROM_UTC = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_HOURS_FROM_UTC |= {"EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# CST is Chicago's time and China's too, so it says no more than `Uhr` does.
_SUFFIXES = {name: f"{hours:+03}:00" for name, hours in _HOURS_FROM_UTC.items()}
_SUFFIXES |= dict.fromkeys(("UHR", "CST", "CDT"), "")


def parse_times(
    cells: Sequence[str], locate: Locate, order: str | None = None, *, are_ends: bool = False
) -> list[datetime]:
    """Each cell's time, with a zone only where the cell has an offset."""
    readings, problems = [], []
    for row, cell in enumerate(cells):
        try:
            readings.append(_readings(cell, are_ends))
        except ValueError as error:
            problems.append(locate(row, str(error)))
            if len(problems) == _MAX_ROWS_SHOWN:
                break
    if problems:
        raise InputError(*problems)
    order = _date_order(cells, readings, locate, order)
    return [reading[order] for reading in readings]


def is_time(cell: str) -> bool:
    try:
        return bool(_readings(cell, are_ends=True))
    except ValueError:
        return False


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(_normalised(cell))) and not dates_of(cell)


def _normalised(cell: str) -> str:
    """Normalise a time such as `July 15, 2025 at 1 PM EDT` or `15.07.2025 - 13:00 Uhr`."""
    text = " ".join(cell[:80].replace(", ", " ").split())
    if not text.strip("0123456789/.: "):
        return text
    text = _BEFORE_CLOCK.sub(" ", _BARE_HOUR.sub(r"\1:00", text))
    return _SUFFIX.sub(lambda word: _SUFFIXES.get(word[1].upper(), word[0]), text)


def _readings(cell: str, are_ends: bool) -> dict[str, datetime]:
    """The valid readings of a timestamp, by order: day first and month first."""
    if not cell:
        raise ValueError("is empty: give the row its time, or remove it")
    with suppress(ValueError):
        if moment := _parse_iso_or_unix(cell):
            return dict.fromkeys(_ORDERS, moment)
    if re.fullmatch(r"[\d.,]{1,20}", cell) and not dates_of(cell):
        raise ValueError(f"'{cell}' is a number: format the column as times such as {EXAMPLE}")
    text = _normalised(cell)
    match = _DATE_AND_CLOCK.fullmatch(text)
    is_midnight = match is not None and (match["hour"], match["minute"]) == ("24", "00")
    if is_midnight and not are_ends:
        raise ValueError(f"'{cell}' is the end of a step: {with_option('time_marks', 'end')}")
    with suppress(ValueError, OverflowError):
        clock = _clock(match["clock"]) if match else time()
        if dates := dates_of(match["date"] if match else text):
            later = timedelta(days=is_midnight)
            return {order: datetime.combine(day + later, clock) for order, day in dates.items()}
    raise ValueError(f"{cell[:40]!r} is not a date and time such as {EXAMPLE}")


def _parse_iso_or_unix(cell: str) -> datetime | None:
    if _ISO.fullmatch(cell):
        return datetime.fromisoformat(cell)
    if compact := _COMPACT.fullmatch(cell):
        return datetime.fromisoformat("T".join(compact.groups()))
    if unix := _UNIX.fullmatch(cell):
        return datetime.fromtimestamp(int(unix[1]), UTC)
    return None


@lru_cache(maxsize=4096)
def _clock(text: str) -> time:
    match = _CLOCK.fullmatch(text)
    assert match  # it was found by the same pattern
    hour = int(match["hour"])
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("no such hour")
        hour = hour % 12 + 12 * (match["half"][0].upper() == "P")
    elif (hour, match["minute"]) == (24, "00"):
        hour = 0
    offset = match["offset"] or ("Z" if match["utc"] else "")
    return time.fromisoformat(f"{hour:02}:{match['minute']}:{match['second'] or '00'}{offset}")


def _date_order(
    cells: Sequence[str], readings: list[dict[str, datetime]], locate: Locate, stated: str | None
) -> str:
    orders = {stated} if stated else set(_ORDERS)
    for row, reading in enumerate(readings):
        orders &= reading.keys()
        if not orders:
            other = f"date_order={stated} says" if stated else "the rows above"
            cause = f"'{cells[row]}' has its day and month the other way round than {other}"
            raise InputError(locate(row, cause))
    ambiguous = (row for row, reading in enumerate(readings) if len(set(reading.values())) > 1)
    if len(orders) == 1 or (row := next(ambiguous, -1)) < 0:
        return min(orders)
    unbroken = [
        order for order in orders if _has_consecutive_dates([each[order] for each in readings])
    ]
    if len(unbroken) == 1:
        return unbroken[0]
    first, second = readings[row].values()
    cause = (
        f"'{cells[row]}' may be {first.day} {first:%B} or {second.day} {second:%B}: for the first, "
        f"{with_option('date_order', DAY_FIRST)}; for the second, {MONTH_FIRST}"
    )
    raise InputError(locate(row, cause))


def _has_consecutive_dates(times: Sequence[datetime]) -> bool:
    """Whether the dates are consecutive. With one row per date, they could also be months."""
    days = sorted({moment.date() for moment in times})
    gaps = {later - earlier for earlier, later in pairwise(days)}
    return gaps <= {timedelta(days=1)} and len(days) < len(times)
