"""Parsing and formatting of times in the site's time zone."""

from __future__ import annotations

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from ems.errors import InputError, Problem

_PATTERN = re.compile(
    r"(?P<date>\d{4}-\d\d?-\d\d?)?[T ]?"
    r"((?P<hour>\d\d?):(?P<rest>\d\d(:\d\d(\.\d+)?)?) ?(?P<offset>Z|[+-]\d\d(:?\d\d)?)?)?"
)
_DAY = timedelta(days=1)
_YEARS = range(1971, 2200)


def local_text(moment: datetime, zone: ZoneInfo) -> str:
    return moment.astimezone(zone).isoformat(timespec="seconds")


def parse_moment(
    place: str,
    text: str,
    zone: ZoneInfo,
    *,
    after: datetime | None = None,
    before: datetime | None = None,
) -> datetime:
    """Parse a local time to UTC.

    A time without a date is the first from `after` on, or the last up to `before`. One that a clock
    change skips or repeats is refused, as a guess could be an hour off.
    """
    try:
        day, since_midnight, offset = _parts(text)
        if day is None:
            day = _day_of(since_midnight, offset or zone, after, before)
        return _unambiguous_utc(datetime.combine(day, time(), offset or zone) + since_midnight)
    except ValueError as error:
        raise InputError(Problem(str(error), place=place)) from None


def _parts(text: str) -> tuple[date | None, timedelta, tzinfo | None]:
    malformed = ValueError(
        f"'{text}' is not a time such as 14:00, 2026-03-02 or '2026-03-02 14:00'"
    )
    match = _PATTERN.fullmatch(text.strip().upper())
    if not match or not (match["date"] or match["hour"]):
        raise malformed
    hour, rest = int(match["hour"] or 0), match["rest"] or "00"
    is_days_end = hour == 24 and not rest.strip("0:")
    try:
        clock = time.fromisoformat(f"{0 if is_days_end else hour:02}:{rest}{match['offset'] or ''}")
        day = date(*map(int, match["date"].split("-"))) if match["date"] else None
    except ValueError:
        raise malformed from None
    if day and day.year not in _YEARS:
        raise ValueError(f"'{text}' is not in the years {_YEARS[0]} to {_YEARS[-1]}")
    return day, timedelta(hours=hour, minutes=clock.minute, seconds=clock.second), clock.tzinfo


def _day_of(
    since_midnight: timedelta, zone: tzinfo, after: datetime | None, before: datetime | None
) -> date:
    anchor = after or before or datetime.now(UTC)
    day = anchor.astimezone(zone).date()
    candidates_s = [
        (datetime.combine(day, time(), zone) + since_midnight).replace(fold=fold).timestamp()
        for fold in (0, 1)
    ]
    if after:
        return day if max(candidates_s) >= anchor.timestamp() else day + _DAY
    return day if min(candidates_s) <= anchor.timestamp() else day - _DAY


def _unambiguous_utc(local: datetime) -> datetime:
    first, second = local.replace(fold=0), local.replace(fold=1)
    if first.timestamp() > second.timestamp():
        raise ValueError(f"there is no {local:%H:%M} on {local:%Y-%m-%d}: the clocks skip it")
    if first.timestamp() < second.timestamp():
        both = " or ".join(each.isoformat(timespec="minutes") for each in (first, second))
        raise ValueError(f"{local:%H:%M} comes twice on {local:%Y-%m-%d}: write {both}")
    return local.astimezone(UTC)
