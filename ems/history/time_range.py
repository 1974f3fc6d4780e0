"""Resolves a query's start, end and duration to a time range."""

from __future__ import annotations

import math
import sqlite3
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from ems.errors import InputError, Problem
from ems.times.local import local_text, parse_moment

if TYPE_CHECKING:
    from ems.history.queries import Period

_EPOCH = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True)
class TimeRange:
    start: datetime
    end: datetime
    zone: ZoneInfo

    @property
    def seconds(self) -> tuple[float, float]:
        return self.start.timestamp(), self.end.timestamp()

    def local(self, time_s: float) -> str:
        return local_text(datetime.fromtimestamp(time_s, UTC), self.zone)


def time_range_of(
    database: sqlite3.Connection, query: Period, default_length: timedelta | None
) -> TimeRange:
    """The query's range. By default it ends at the latest record, to suit a stopped daemon.

    `default_length` applies where the query gives none; None means all records.
    """
    (zone_name,) = database.execute(
        "SELECT max(value) FROM facts WHERE name = 'timezone'"
    ).fetchone()
    latest_s = latest_record_s(database, "snapshots", "writes", "plans", "alarms", "audit")
    latest = datetime.fromtimestamp(int(latest_s) + 1, UTC) if latest_s else datetime.now(UTC)
    return resolve(query, latest, ZoneInfo(zone_name or "UTC"), default_length)


def latest_record_s(database: sqlite3.Connection, *tables: str) -> float | None:
    """The latest record's time. Future ones come from a wrong clock, and count only in a demo."""
    is_demo = database.execute("SELECT 1 FROM origin WHERE is_demo").fetchone()
    latest_of = " UNION ".join(
        f"SELECT max(time_s) AS time_s FROM {table} WHERE time_s <= ?1" for table in tables
    )
    until_s = math.inf if is_demo else datetime.now(UTC).timestamp()
    found = database.execute(f"SELECT max(time_s) FROM ({latest_of})", (until_s,))
    latest_s: float | None = found.fetchone()[0]
    return latest_s


def resolve(
    query: Period, latest: datetime, zone: ZoneInfo, default_length: timedelta | None
) -> TimeRange:
    start = parse_moment("start", query.start, zone, before=latest) if query.start else None
    if query.end and start:
        end = parse_moment("end", query.end, zone, after=start + timedelta(seconds=1))
    elif query.end:
        end = parse_moment("end", query.end, zone, before=latest)
    elif start:
        end = start + query.duration if query.duration else max(latest, start)
    else:
        end = latest
    if start and query.end and end <= start:
        raise InputError(Problem("must be after the start", place="end"))
    length = query.duration or default_length
    return TimeRange(start or (max(end - length, _EPOCH) if length else _EPOCH), end, zone)
