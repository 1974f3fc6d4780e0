"""The SQL statements that store each kind of record."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any

from ems.history.plans import PackedPlan

if TYPE_CHECKING:
    from ems.alarms.registry import Alarm
    from ems.control.tracking import TrackedState
    from ems.field.field import WriteResult
    from ems.field.snapshot import Reading, Snapshot
    from ems.history.events import Entry
    from ems.history.means import Mean
    from ems.planning.plan import Plan
    from ems.planning.request import PlanRequest

Statement = tuple[str, Sequence[tuple[Any, ...]]]
"""SQL, and the rows to run it with."""

DECIMALS = 4
_compact = partial(json.dumps, separators=(",", ":"))


def fact(name: str, value: str) -> list[Statement]:
    return [("REPLACE INTO facts VALUES (?, ?)", [(name, value)])]


def plan(
    plan_id: int, reason: str, request: PlanRequest, made: Plan, packed: PackedPlan | None = None
) -> list[Statement]:
    documents = packed or PackedPlan.of(request, made)
    return plan_row((plan_id, made.start.timestamp(), reason, *documents))


def plan_row(row: tuple[Any, ...]) -> list[Statement]:
    return [("REPLACE INTO plans VALUES (?, ?, ?, ?, ?, ?)", [row])]


def writes(now: datetime, results: Sequence[WriteResult], plan_id: int | None) -> list[Statement]:
    rows = [
        (now.timestamp(), each.name, each.value, each.read_back, _text(each.outcome), plan_id)
        for each in results
    ]
    return [("INSERT OR IGNORE INTO writes VALUES (?, ?, ?, ?, ?, ?)", rows)]


def snapshot(taken: Snapshot) -> list[Statement]:
    names = sorted(taken.readings)
    points = _compact(names)
    readings = _compact([_number_or_reason(taken.readings[name]) for name in names])
    return [
        ("INSERT OR IGNORE INTO layouts (points) VALUES (?)", [(points,)]),
        (
            "INSERT INTO snapshots SELECT ?, id, ? FROM layouts WHERE points = ?",
            [(taken.time.timestamp(), readings, points)],
        ),
    ]


def states(tracked: Mapping[str, TrackedState]) -> list[Statement]:
    rows = [
        (device, each.measured_at.timestamp(), _compact(dict(each.state)))
        for device, each in tracked.items()
    ]
    return [("REPLACE INTO device_states VALUES (?, ?, ?)", rows)]


def means(given: Iterable[Mean]) -> list[Statement]:
    """Store means. Measured parts of one quarter hour are combined; an imported one replaces."""
    rows = list(given)
    return [
        ("INSERT OR IGNORE INTO names (name) VALUES (?)", sorted({row[:1] for row in rows})),
        (
            """INSERT OR IGNORE INTO quarters SELECT id, ?2, ?3, ?4 FROM names WHERE name = ?1
            ON CONFLICT (name_id, time_s) DO UPDATE SET
                value = iif(?4, (value * samples + ?3 * ?4) / (samples + ?4), ?3),
                samples = iif(?4, samples + ?4, 0)""",
            rows,
        ),
    ]


def alarm(each: Alarm) -> list[Statement]:
    what = each.kind, _text(each.subject), each.severity, _text(each.message), each.count
    ends = (moment and moment.timestamp() for moment in (each.cleared_at, each.acknowledged_at))
    row = each.id, each.since.timestamp(), *what, *ends, each.acknowledged_by
    return [("REPLACE INTO alarms VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", [row])]


def entry(each: Entry) -> list[Statement]:
    texts = each.who, each.action, _compact(each.arguments), each.note, each.outcome, each.message
    row = each.time.timestamp(), *map(_text, texts)
    return [("INSERT INTO audit VALUES (?, ?, ?, ?, ?, ?, ?)", [row])]


def _text(text: str) -> str:
    """Escape invalid UTF-8, as in a file name, which would block all later records."""
    return text.encode(errors="backslashreplace").decode()


def _number_or_reason(reading: Reading) -> float | str:
    if reading.value is None:
        return reading.quality
    rounded = round(float(reading.value), DECIMALS)
    return int(rounded) if rounded.is_integer() else rounded
