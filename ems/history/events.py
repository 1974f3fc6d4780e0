"""Queries for alarms, the audit log, plans and writes."""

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
from ems.history.connection import reading
from ems.history.time_range import TimeRange, time_range_of

if TYPE_CHECKING:
    from ems.history.queries import AlarmLog, Period

Json = dict[str, Any]
Outcome = Literal["done", "refused", "failed"]

_PLAN_KEYS = ("status", "total_cost", "currency", "gap", "solve_seconds", "strategy", "end")


@dataclass(frozen=True)
class Entry:
    """An entry of the audit log."""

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
    """The newest alarms that were active in the time range, oldest first."""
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
        since, cleared, acknowledged = (
            each and datetime.fromtimestamp(each, UTC) for each in times_s
        )
        alarms.append(
            Alarm(alarm_id, kind, subject, message, since, count, cleared, acknowledged, who)
        )
    return alarms


def read_alarm_log(state_dir: Path, query: AlarmLog) -> Json:
    with reading(state_dir) as database:
        time_range = time_range_of(database, query, None)
        alarms = select_alarms(
            database, time_range.seconds, only_open=not query.all, limit=query.limit + 1
        )
    return newest("alarms", [alarm.to_json(time_range.zone) for alarm in alarms], query.limit)


def read_audit(state_dir: Path, query: Period) -> Json:
    columns = "who, action, arguments, note, outcome, message"
    with reading(state_dir) as database:
        time_range = time_range_of(database, query, None)
        entries = _select(database, "audit", columns, time_range, query.limit)
    for entry in entries:
        entry["arguments"] = json.loads(entry["arguments"])
    return newest("entries", entries, query.limit)


def select_plans(database: sqlite3.Connection, time_range: TimeRange, limit: int) -> Json:
    keys = ", ".join(f"json_extract(summary, '$.{key}') AS \"{key}\"" for key in _PLAN_KEYS)
    plans = _select(database, "plans", f"id AS plan_id, reason, {keys}", time_range, limit)
    return newest("plans", plans, limit)


def select_writes(
    database: sqlite3.Connection, time_range: TimeRange, limit: int, points: Sequence[str]
) -> Json:
    columns = "point, value, read_back, outcome, plan_id"
    return newest("writes", _select(database, "writes", columns, time_range, limit, points), limit)


def newest(key: str, rows: list[Json], limit: int) -> Json:
    return {key: rows[-limit:], "truncated": len(rows) > limit}


def _select(
    database: sqlite3.Connection,
    table: str,
    columns: str,
    time_range: TimeRange,
    limit: int,
    points: Sequence[str] = (),
) -> list[Json]:
    """Select one row more than the limit, which shows whether the list is truncated."""
    chosen = f"AND point IN ({', '.join('?' * len(points))})" if points else ""
    cursor = database.execute(
        f"SELECT time_s, {columns} FROM {table} WHERE time_s >= ? AND time_s < ? {chosen}"
        " ORDER BY time_s DESC, rowid DESC LIMIT ?",
        (*time_range.seconds, *points, limit + 1),
    )
    keys = [column[0] for column in cursor.description[1:]]
    return [
        {"time": time_range.local(time_s), **dict(zip(keys, values, strict=True))}
        for time_s, *values in reversed(cursor.fetchall())
    ]
