"""The stretch of time that a query asks for."""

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
class Stretch:
    start: datetime
    end: datetime
    zone: ZoneInfo

    @property
    def seconds(self) -> tuple[float, float]:
        return self.start.timestamp(), self.end.timestamp()

    def local(self, time_s: float) -> str:
        return local_text(datetime.fromtimestamp(time_s, UTC), self.zone)


def stretch_of(database: sqlite3.Connection, asked: Period, usual: timedelta | None) -> Stretch:
    """It ends with the latest record unless told otherwise, so it suits a stopped daemon or a demo.

    `usual` is its length where none is asked for; None is all there is.
    """
    (zone_name,) = database.execute(
        "SELECT max(value) FROM facts WHERE name = 'timezone'"
    ).fetchone()
    latest_s = latest_record_s(database, "snapshots", "writes", "plans", "alarms", "audit")
    latest = datetime.fromtimestamp(int(latest_s) + 1, UTC) if latest_s else datetime.now(UTC)
    return resolve(asked, latest, ZoneInfo(zone_name or "UTC"), usual)


def latest_record_s(database: sqlite3.Connection, *tables: str) -> float | None:
    """Records after the present come from a wrong clock and do not count, unless in a demo."""
    is_demo = database.execute("SELECT 1 FROM origin WHERE is_demo").fetchone()
    latest_of = " UNION ".join(
        f"SELECT max(time_s) AS time_s FROM {table} WHERE time_s <= ?1" for table in tables
    )
    until_s = math.inf if is_demo else datetime.now(UTC).timestamp()
    found = database.execute(f"SELECT max(time_s) FROM ({latest_of})", (until_s,))
    latest_s: float | None = found.fetchone()[0]
    return latest_s


def resolve(asked: Period, latest: datetime, zone: ZoneInfo, usual: timedelta | None) -> Stretch:
    start = parse_moment("start", asked.start, zone, before=latest) if asked.start else None
    if asked.end and start:
        end = parse_moment("end", asked.end, zone, after=start + timedelta(seconds=1))
    elif asked.end:
        end = parse_moment("end", asked.end, zone, before=latest)
    elif start:
        end = start + asked.duration if asked.duration else max(latest, start)
    else:
        end = latest
    if start and asked.end and end <= start:
        raise InputError(Problem("must be after the start", place="end"))
    length = asked.duration or usual
    return Stretch(start or (max(end - length, _EPOCH) if length else _EPOCH), end, zone)
