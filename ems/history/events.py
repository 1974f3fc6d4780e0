"""Reading the lists of events: alarms, the audit log, plans and writes."""

from __future__ import annotations

import json
import math
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ems.alarms.registry import Alarm
from ems.history.opening import reading
from ems.history.period import Stretch, stretch_of

if TYPE_CHECKING:
    from ems.history.queries import AlarmLog, Period

Json = dict[str, Any]
Outcome = Literal["done", "refused", "failed"]

_PLAN_KEYS = ("status", "total_cost", "currency", "gap", "solve_seconds", "strategy", "end")


@dataclass(frozen=True)
class Entry:
    """Of the audit log."""

    time: datetime
    who: str
    action: str
    outcome: Outcome = "done"
    message: str = ""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    note: str = ""


def select_alarms(
    database: sqlite3.Connection,
    seconds: tuple[float, float] = (0, math.inf),
    *,
    only_open: bool,
    limit: int,
) -> list[Alarm]:
    """The newest that were active at some time in the stretch, oldest first."""
    rows = database.execute(
        """SELECT id, kind, subject, message, count, acknowledged_by,
            time_s, cleared_s, acknowledged_s
        FROM alarms WHERE coalesce(cleared_s, ?1) >= ?1 AND time_s < ?2
            AND (NOT ?3 OR cleared_s IS NULL OR acknowledged_s IS NULL)
        ORDER BY id DESC LIMIT ?4""",
        (*seconds, only_open, limit),
    ).fetchall()
    alarms = []
    for alarm_id, kind, subject, message, count, who, *times_s in reversed(rows):
        since, cleared, seen = (each and datetime.fromtimestamp(each, UTC) for each in times_s)
        alarms.append(Alarm(alarm_id, kind, subject, message, since, count, cleared, seen, who))
    return alarms


def read_alarm_log(state_dir: Path, asked: AlarmLog) -> Json:
    with reading(state_dir) as database:
        stretch = stretch_of(database, asked, None)
        alarms = select_alarms(
            database, stretch.seconds, only_open=not asked.all, limit=asked.limit + 1
        )
    return newest("alarms", [alarm.to_json(stretch.zone) for alarm in alarms], asked.limit)


def read_audit(state_dir: Path, asked: Period) -> Json:
    columns = "who, action, arguments, note, outcome, message"
    with reading(state_dir) as database:
        stretch = stretch_of(database, asked, None)
        entries = _select(database, "audit", columns, stretch, asked.limit)
    for entry in entries:
        entry["arguments"] = json.loads(entry["arguments"])
    return newest("entries", entries, asked.limit)


def select_plans(database: sqlite3.Connection, stretch: Stretch, limit: int) -> Json:
    keys = ", ".join(f"json_extract(summary, '$.{key}') AS \"{key}\"" for key in _PLAN_KEYS)
    plans = _select(database, "plans", f"id AS plan_id, reason, {keys}", stretch, limit)
    return newest("plans", plans, limit)


def select_writes(
    database: sqlite3.Connection, stretch: Stretch, limit: int, points: Sequence[str]
) -> Json:
    columns = "point, value, read_back, outcome, plan_id"
    return newest("writes", _select(database, "writes", columns, stretch, limit, points), limit)


def newest(key: str, rows: list[Json], limit: int) -> Json:
    return {key: rows[-limit:], "truncated": len(rows) > limit}


def _select(
    database: sqlite3.Connection,
    table: str,
    columns: str,
    stretch: Stretch,
    limit: int,
    points: Sequence[str] = (),
) -> list[Json]:
    """One more than the limit, which shows whether any were left out."""
    chosen = f"AND point IN ({', '.join('?' * len(points))})" if points else ""
    cursor = database.execute(
        f"SELECT time_s, {columns} FROM {table} WHERE time_s >= ? AND time_s < ? {chosen}"
        " ORDER BY time_s DESC, rowid DESC LIMIT ?",
        (*stretch.seconds, *points, limit + 1),
    )
    keys = [column[0] for column in cursor.description[1:]]
    return [
        {"time": stretch.local(time_s), **dict(zip(keys, values, strict=True))}
        for time_s, *values in reversed(cursor.fetchall())
    ]
