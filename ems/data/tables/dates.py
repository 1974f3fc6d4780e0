"""Parses dates in the formats of spreadsheets and people."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"
_PLAIN_FORMATS = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y")
_FORMATS_BY_ORDER = {
    DAY_FIRST: ("%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y", "%d-%m-%y"),
    MONTH_FIRST: ("%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y", "%m-%d-%y"),
}
# How the months begin in English, Italian, German, French and Spanish.
_MONTHS = (
    *("jan gen ene", "feb fev", "mar mrz", "apr avr abr", "may mag mai", "jun giu juin"),
    *("jul lug juil", "aug ago aou", "sep set", "oct ott okt", "nov", "dec dic dez"),
)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH, _YEAR, _BETWEEN = r"(?P<month>[a-z]{3,10})", r"(?P<year>\d\d(?:\d\d)?)", r"[-./ ]+"
_WITH_MONTH_NAME = (
    re.compile(_BETWEEN.join((_DAY, _MONTH, _YEAR))),
    re.compile(_BETWEEN.join((_MONTH, _DAY, _YEAR))),
    re.compile(_BETWEEN.join((r"(?P<year>\d{4})", _MONTH, _DAY))),
)
_WEEKDAY = re.compile(r"[a-z]{2,10}\.? ")


@lru_cache(maxsize=4096)
def dates_of(text: str) -> dict[str, date]:
    """The valid readings of a date, by order: day first and month first."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    found = _dates(plain)
    if not found and (weekday := _WEEKDAY.match(plain)):
        return _dates(plain[weekday.end() :])
    return found


def _dates(text: str) -> dict[str, date]:
    with suppress(ValueError):
        if re.fullmatch(r"(19|2[01])\d{6}", text):
            return dict.fromkeys(_FORMATS_BY_ORDER, date.fromisoformat(text))
        if named := _with_month_name(text):
            return dict.fromkeys(_FORMATS_BY_ORDER, named)
    found = {}
    for order, formats in _FORMATS_BY_ORDER.items():
        for pattern in (*formats, *_PLAIN_FORMATS):
            with suppress(ValueError):
                found[order] = datetime.strptime(text, pattern).date()  # noqa: DTZ007
                break
    return found


def _with_month_name(text: str) -> date | None:
    for match in filter(None, (pattern.fullmatch(text) for pattern in _WITH_MONTH_NAME)):
        for month, beginnings in enumerate(_MONTHS, 1):
            if match["month"].startswith(tuple(beginnings.split())):
                year = int(match["year"])
                return date(year + 2000 * (year < 100), month, int(match["day"]))
    return None
