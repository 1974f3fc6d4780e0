"""Finds a plain table's time columns, and reads the zone and time marks from their headers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from ems.data.tables.dates import dates_of
from ems.data.tables.table import Table, column_key, named_twice
from ems.data.tables.times import is_clock, is_time
from ems.errors import InputError, Problem

_TIMES = (
    *("time", "timestamp", "datetime", "date_time", "time_stamp", "data_ora", "data_e_ora"),
    *("start", "from", "start_time", "interval_start", "period_start", "zeitstempel", "zeit"),
    *("uhrzeit", "anfang", "von", "ora", "orario", "heure", "hora", "hour", "horodate"),
)
_DATES = ("date", "start_date", "datum", "data", "fecha", "day", "giorno")
_ENDS = ("end", "to", "end_time", "interval_end", "period_end", "end_date", "ende", "bis")
_NAMES = (*_TIMES, *_DATES, *_ENDS)
_HOURS = ("hour", "hr", "he", "hour_ending", "hour_beginning", "ora", "stunde", "heure", "hora")
_END_WORD = re.compile(r"(?i)(?<![a-z])(end|ends|ending|he|to|until|ende|bis|fine|alle)(?![a-z])")
_START_WORD = re.compile(r"(?i)(?<![a-z])(start|begin|anfang|inizio|(from|von|dalle)(?![a-z]))")
_MIDNIGHT = re.compile(r"[T ](0?0[:.]00([:.]00)?|12:00(:00)? AM)$")
_MAX_BEFORE = 20
_ZONES = {"CET": "Europe/Brussels", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
_ZONES |= {"MEZ": "Europe/Berlin", "EST": "America/New_York", "PST": "America/Los_Angeles"}
_ZONE = re.compile(
    r"(?<![a-z])(?:(?:utc|gmt)\s*(?P<hours>[+-]\d\d?)?(?::?(?P<minutes>[0-5]\d))?"
    r"|(?P<region>[cew]et|mez|[ep]st)(?:/(?:[cew]est|mesz|[ep]dt))?"
    r"|(?<=[(\[])(?P<name>[a-z]+/[a-z_/]+))(?![a-z])",
    re.IGNORECASE,
)
_RANGE = re.compile(r"(?:(?<=\d:\d\d)|(?<=[AP]M)) [-–] .*\d:\d\d.*$|(?<=^\d\d:\d\d)[-–]\d\d:\d\d$")


def zone_in(header: str) -> tzinfo | None:
    """The zone in a header: `time_utc`, `Time (UTC+1)`, `MTU (CET/CEST)`, `[Europe/Rome]`."""
    if not (match := _ZONE.search(header)):
        return None
    with suppress(KeyError, ValueError, OSError):
        if match["region"] or match["name"]:
            return ZoneInfo(match["name"] or _ZONES[match["region"].upper()])
        if not match["hours"]:
            return UTC
        minutes = int(match["hours"][0] + (match["minutes"] or "0"))
        return timezone(timedelta(hours=int(match["hours"]), minutes=minutes))
    return None


def _name(header: str) -> str:
    bare = re.sub(r"[(\[].*|(?<![a-z])local(?![a-z])", "", _ZONE.sub("", header[:100]).lower())
    return column_key(bare.replace("/", " ")).strip("_#")


def header_rank(cells: Sequence[str], below: Sequence[str]) -> int | None:
    """Rank a header by its time column's name. A row that holds a time is a title or data."""
    ranks = [_NAMES.index(name) for name in map(_name, cells) if name in _NAMES]
    return min(ranks) if ranks and not any(map(is_time, cells)) else None


def is_above_times(cells: Sequence[str], below: Sequence[str]) -> int | None:
    """Accept any row above a row with a time as the header."""
    if len(cells) < 2 or not any(cells[1:]) or not below:
        return None
    has_times = is_time(_range_start(below[0])) or any(
        map(_is_unambiguous_date, below[1:_MAX_BEFORE])
    )
    return 0 if has_times and not any(map(is_time, cells)) else None


def _range_start(cell: str) -> str:
    return _RANGE.sub("", cell)


def _is_unambiguous_date(cell: str) -> bool:
    """Whether it is a date that cannot be a meter's number, as 20250715 or Unix time could."""
    return len(cell) > 5 and not cell.isdigit() and is_time(_range_start(cell))


def _lacks_clock(cell: str) -> bool:
    return not cell or bool(dates_of(" ".join(_MIDNIGHT.sub("", cell).replace(",", " ").split())))


def _says_end(header: str) -> bool:
    return bool(_END_WORD.search(header)) and not _START_WORD.search(header)


@dataclass(frozen=True)
class TimeColumns:
    positions: tuple[int, ...]
    """The column of times, after the column of dates if the two are kept apart."""
    all_positions: tuple[int, ...]
    """Including redundant time columns."""
    zone: tzinfo | None
    marks: str | None
    """`start` or `end`, if a header says which."""
    counts_hours: bool = False
    """Whether the second column holds hour numbers instead of times of day."""

    @staticmethod
    def of(table: Table) -> TimeColumns:
        # The very first row may hold units.
        row = next(
            (r for r in table.rows[:2] if re.search(r"\d\d", "".join(r.cells))), table.rows[0]
        )
        header, first = table.header.cells, [_range_start(cell) for cell in row.cells]
        names = [_name(cell) for cell in header]
        named = sorted(
            (at for at, name in enumerate(names) if name in _NAMES),
            key=lambda at: (_NAMES.index(names[at]), zone_in(header[at]) is not UTC),
        )
        others = sorted(
            (at for at in range(min(len(header), _MAX_BEFORE)) if at not in named),
            key=lambda at: _says_end(header[at]),
        )
        dated = [at for at in named if is_time(first[at])] or [0] * is_time(first[0])
        dated += [at for at in others if at not in dated and _is_unambiguous_date(first[at])]
        clocks = [at for at in (*named, *others) if ":" in first[at] and is_clock(first[at])]
        clocks = clocks or [at for at in named if is_clock(first[at])]
        hours = [at for at, name in enumerate(names) if name in _HOURS and first[at].isdigit()]
        main = (dated or named or [0])[0]
        same = [at for at in named if column_key(header[at]) == column_key(header[main])]
        if len(same) > 1:
            cause = named_twice(header[main], same)
            raise InputError(Problem(cause, table.origin, table.header.line))
        is_day = bool(dated and (clocks or hours)) and all(
            _lacks_clock(each.cells[main]) for each in table.rows
        )
        positions = (main, (clocks or hours)[0]) if is_day else (main,)
        zones = [zone for at in positions if (zone := zone_in(header[at]))]
        words = " ".join(header[at] for at in positions)
        return TimeColumns(
            positions,
            (*positions, *dated, *clocks),
            zones[-1] if zones else None,
            "end" if _says_end(header[positions[-1]]) or _says_end(words) else _start_in(words),
            is_day and not clocks,
        )

    def stamps(self, table: Table) -> list[str]:
        """Each row's timestamp: the start of a range, with empty dates filled from above."""
        columns = [table.column(at) for at in self.positions]
        columns = [
            list(map(_range_start, each)) if _RANGE.search(each[0]) else each for each in columns
        ]
        if len(columns) == 1:
            return columns[0]
        days = [_MIDNIGHT.sub("", each) for each in columns[0]]
        for row in range(1, len(days)):
            days[row] = days[row] or days[row - 1]
        if self.counts_hours:
            return days
        return [
            f"{day} {clock}" if clock else own
            for day, own, clock in zip(days, *columns, strict=True)
        ]


def _start_in(words: str) -> str | None:
    return "start" if _START_WORD.search(words) else None
