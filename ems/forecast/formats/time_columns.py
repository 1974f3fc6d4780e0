"""Which columns of a plain table hold its times, and what their headers say about them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from ems.errors import InputError, Problem
from ems.tables.table import Table, column_key, named_twice
from ems.tables.times import is_clock, is_time

_TIMES = (
    *("time", "timestamp", "datetime", "date_time", "time_stamp", "data_ora", "data_e_ora"),
    *("start", "from", "start_time", "interval_start", "period_start", "zeitstempel", "zeit"),
    *("uhrzeit", "anfang", "von", "ora", "orario", "heure", "hora", "hour", "horodate"),
)
_DATES = ("date", "start_date", "datum", "data", "fecha", "day", "giorno")
_ENDS = ("end", "to", "end_time", "interval_end", "period_end", "end_date", "ende", "bis")
_NAMES = (*_TIMES, *_DATES, *_ENDS)
_ZONES = {"CET": "Europe/Brussels", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
_ZONE = re.compile(
    r"(?<![a-z])(?:(?:utc|gmt)\s*(?P<hours>[+-]\d\d?)?(?::?(?P<minutes>[0-5]\d))?"
    r"|(?P<europe>[cew]et)(?:/[cew]est)?|(?<=[(\[])(?P<name>[a-z]+/[a-z_/]+))(?![a-z])",
    re.IGNORECASE,
)
_RANGE = re.compile(r"(?<=\d\d)( [-–] .*\d\d:\d\d.*)$|(?<=^\d\d:\d\d)[-–]\d\d:\d\d$")


def zone_in(header: str) -> tzinfo | None:
    """As in `time (UTC)`, `time_utc`, `Time (UTC+1)`, `MTU (CET/CEST)`, `time [Europe/Rome]`."""
    if not (match := _ZONE.search(header)):
        return None
    with suppress(KeyError, ValueError, OSError):
        if match["europe"] or match["name"]:
            return ZoneInfo(match["name"] or _ZONES[match["europe"].upper()])
        if not match["hours"]:
            return UTC
        minutes = int(match["hours"][0] + (match["minutes"] or "0"))
        return timezone(timedelta(hours=int(match["hours"]), minutes=minutes))
    return None


def _name(header: str) -> str:
    bare = re.sub(r"[(\[].*|(?<![a-z])local(?![a-z])", "", _ZONE.sub("", header[:100]).lower())
    return column_key(bare.replace("/", " ")).strip("_#")


def header_rank(cells: Sequence[str], below: Sequence[str]) -> int | None:
    """A row that holds a time is a title such as `Date,15 July 2025`, or else data."""
    ranks = [_NAMES.index(name) for name in map(_name, cells) if name in _NAMES]
    return min(ranks) if ranks and not any(map(is_time, cells)) else None


def is_above_times(cells: Sequence[str], below: Sequence[str]) -> int | None:
    """Whatever the first column is called, if at all."""
    is_header = len(cells) > 1 and any(cells[1:]) and not any(map(is_time, cells))
    return 0 if is_header and below and is_time(_RANGE.sub("", below[0])) else None


@dataclass(frozen=True)
class TimeColumns:
    positions: tuple[int, ...]
    """The column of times, after the column of dates if the two are kept apart."""
    all_positions: tuple[int, ...]
    """With those that only say the same again."""
    zone: tzinfo | None
    are_ends: bool

    @staticmethod
    def of(table: Table) -> TimeColumns:
        # The very first row may hold units.
        row = next(
            (r for r in table.rows[:2] if re.search(r"\d\d", "".join(r.cells))), table.rows[0]
        )
        header, first = table.header.cells, [_RANGE.sub("", cell) for cell in row.cells]
        names = [_name(cell) for cell in header]
        named = sorted(
            (at for at, name in enumerate(names) if name in _NAMES),
            key=lambda at: (_NAMES.index(names[at]), zone_in(header[at]) is not UTC),
        )
        dated = [at for at in named if is_time(first[at])] or [0] * is_time(first[0])
        clocks = [at for at in named if is_clock(first[at]) and ":" in first[at]]
        clocks = clocks or [at for at in named if is_clock(first[at])]
        main = (dated or named or [0])[0]
        if (
            len(same := [at for at in named if column_key(header[at]) == column_key(header[main])])
            > 1
        ):
            raise InputError(
                Problem(named_twice(header[main], same), table.origin, table.header.line)
            )
        day = next((at for at in dated if not re.search(r"\d:\d\d", first[at])), None)
        has_own_clock = bool(dated) and bool(re.search(r"\d:\d\d", first[main]))
        positions = (
            (day, clocks[0]) if day is not None and clocks and not has_own_clock else (main,)
        )
        zones = [zone for at in positions if (zone := zone_in(header[at]))]
        return TimeColumns(
            positions,
            (*positions, *dated, *clocks),
            zones[-1] if zones else None,
            names[positions[-1]] in _ENDS,
        )

    def stamps(self, table: Table) -> list[str]:
        """Of a range, its start."""
        columns = [table.column(at) for at in self.positions]
        columns = [
            [_RANGE.sub("", each) for each in c] if _RANGE.search(c[0]) else c for c in columns
        ]
        return [" ".join(cells).strip() for cells in zip(*columns, strict=True)]
