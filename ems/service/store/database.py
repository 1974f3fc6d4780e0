"""Reading and writing the daemon's records. Every call blocks, and is one transaction."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from ems.control.tracking import Tracked
from ems.field.field import WriteResult
from ems.field.snapshot import Reading, Snapshot
from ems.planning.plan import Plan
from ems.planning.request import PlanRequest
from ems.service.state_dir import DATABASE
from ems.service.store.plans import StoredPlan, pack, select_plan
from ems.service.store.schema import open_for_writing

_DECIMALS = 4
_MOST_DELETED_AT_ONCE = 20_000  # so that a shortened retention never holds up new records
_compact = partial(json.dumps, separators=(",", ":"))


class Database:
    def __init__(self, state_dir: Path, *, is_demo: bool = False) -> None:
        self._sql = open_for_writing(state_dir / DATABASE, is_demo=is_demo)

    def close(self) -> None:
        self._sql.close()

    def last_plan_id(self) -> int:
        """The highest id ever stored, even if that plan has been deleted."""
        query = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'plans'"
        return int(self._sql.execute(query).fetchone()[0])

    def latest_plan(self) -> StoredPlan | None:
        return select_plan(self._sql, None)

    def device_states(self) -> dict[str, Tracked]:
        rows = self._sql.execute("SELECT device, time_s, state FROM device_states")
        return {
            device: Tracked(json.loads(state), datetime.fromtimestamp(time_s, UTC))
            for device, time_s, state in rows
        }

    def add_plan(self, plan_id: int, reason: str, request: PlanRequest, plan: Plan) -> None:
        documents = (_compact(plan.summary()), pack(request.to_json()), pack(plan.to_json()))
        with self._sql:
            self._sql.execute(
                "INSERT INTO plans VALUES (?, ?, ?, ?, ?, ?)",
                (plan_id, plan.start.timestamp(), reason, *documents),
            )

    def add_writes(
        self, now: datetime, results: Sequence[WriteResult], plan_id: int | None
    ) -> None:
        rows = [
            (now.timestamp(), each.name, each.value, each.read_back, each.outcome, plan_id)
            for each in results
        ]
        with self._sql:
            self._sql.executemany("INSERT INTO writes VALUES (?, ?, ?, ?, ?, ?)", rows)

    def add_snapshot(self, snapshot: Snapshot) -> None:
        names = sorted(snapshot.readings)
        points = _compact(names)
        readings = _compact([_number_or_reason(snapshot.readings[name]) for name in names])
        with self._sql:
            self._sql.execute("INSERT OR IGNORE INTO layouts (points) VALUES (?)", (points,))
            self._sql.execute(
                "INSERT INTO snapshots SELECT ?, id, ? FROM layouts WHERE points = ?",
                (snapshot.time.timestamp(), readings, points),
            )

    def save_states(self, tracked: Mapping[str, Tracked]) -> None:
        states = [
            (device, each.measured_at.timestamp(), _compact(dict(each.state)))
            for device, each in tracked.items()
        ]
        with self._sql:
            self._sql.executemany("REPLACE INTO device_states VALUES (?, ?, ?)", states)

    def delete_before(self, moment: datetime) -> None:
        """The latest plan stays whatever its age: it may be the one in force."""
        spared = {"snapshots": "", "writes": "", "plans": "AND id < (SELECT max(id) FROM plans)"}
        with self._sql:
            for table, exception in spared.items():
                self._sql.execute(
                    f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table}"
                    f" WHERE time_s < ? {exception} ORDER BY time_s LIMIT ?)",
                    (moment.timestamp(), _MOST_DELETED_AT_ONCE),
                )


def _number_or_reason(reading: Reading) -> float | str:
    if reading.value is None:
        return reading.quality
    rounded = round(float(reading.value), _DECIMALS)
    return int(rounded) if rounded.is_integer() else rounded
