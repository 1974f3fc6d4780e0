"""Records the daemon's plans, measurements and events, without ever blocking control."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TypeVar

import pandas as pd

from ems.alarms.registry import Alarm, Alarms
from ems.control.tracking import TrackedState
from ems.field.field import WriteResult
from ems.field.snapshot import Snapshot
from ems.history import records, retention
from ems.history.backlog import Record
from ems.history.connection import DamagedError
from ems.history.database import Database, LostError
from ems.history.events import Entry
from ems.history.means import Averager, Mean, means_of
from ems.history.plans import PackedPlan
from ems.history.records import Statement
from ems.history.write_queue import WriteQueue
from ems.planning.plan import Plan
from ems.planning.request import PlanRequest
from ems.site.operation import StorageSettings

_PRUNE_EVERY = timedelta(minutes=10)
_MAX_AGEING = timedelta(hours=1)  # in each pass: enough to catch up after a downtime
_CHECK_EVERY = timedelta(minutes=1)
_RETRY_EVERY = timedelta(seconds=10)
_SWITCHES = ("on", "running")  # the keys of a device's state from which minimum times count

_Result = TypeVar("_Result")
_Content = list[Statement] | Callable[[], list[Statement]]


class Recorder:
    def __init__(self, database: Database, settings: StorageSettings, alarms: Alarms) -> None:
        self.settings, self._alarms, self._state_dir = settings, alarms, database.state_dir
        self._queue = WriteQueue(database, alarms, self._on_database_lost)
        self._reader = ThreadPoolExecutor(1, "query")
        self._averager = Averager()
        self._last_slots: dict[str, float] = {}
        self._switches: dict[str, list[float | None]] = {}
        self._essentials: dict[str, Record] = {}
        """The records to write again if the database is replaced."""
        if row := database.plan_row:
            self._essentials["plan"] = Record("plans", row[0], 0, records.plan_row(row))
        alarms.restore(database.last_ids.alarm, database.open_alarms, self._alarm)
        if database.loss_at_start:
            self._on_database_lost(database.loss_at_start)

    def timezone(self, name: str) -> None:
        """Store the site's zone, so that history is in local time even when no daemon runs."""
        self._essentials["timezone"] = self._add("facts", records.fact("timezone", name), "zone")

    def plan(
        self,
        plan_id: int,
        reason: str,
        request: PlanRequest,
        plan: Plan,
        packed: PackedPlan | None = None,
    ) -> None:
        """Without `packed`, the database's thread packs the two."""
        self._queue.last_ids = self._queue.last_ids._replace(plan=plan_id)
        content = partial(records.plan, plan_id, reason, request, plan, packed)
        self._essentials["plan"] = self._add("plans", content, plan_id)

    def writes(self, now: datetime, results: Sequence[WriteResult], plan_id: int | None) -> None:
        if results:
            self._add("writes", records.writes(now, results, plan_id))

    def states(self, tracked: Mapping[str, TrackedState]) -> None:
        self._essentials["states"] = self._add("facts", records.states(tracked), "states")

    def audit(self, entry: Entry) -> None:
        self._add("audit", records.entry(entry))

    def series(self, now: datetime, values: Mapping[str, float | None]) -> None:
        """Add values to their quarter-hour means, which are stored when the quarter hour ends."""
        self._add_means(self._averager.add(now, values))

    def means(self, frame: pd.DataFrame) -> None:
        """Store a frame's means by column name, replacing any for the same quarter hours."""
        copied = frame.copy()
        self._add("facts", lambda: records.means(means_of(copied)))

    def cycle(self, snapshot: Snapshot, tracked: Mapping[str, TrackedState]) -> None:
        now = snapshot.time
        self.series(now, {name: reading.value for name, reading in snapshot.readings.items()})
        switches = {name: list(map(each.state.get, _SWITCHES)) for name, each in tracked.items()}
        if is_due := self._is_due("measurements", now, self.settings.record_every):
            self._add("measurements", records.snapshot(snapshot))
        if is_due or switches != self._switches:
            self.states(tracked)
        self._switches = switches
        # None at start-up, or a run of restarts would count as hours.
        ageing = _MAX_AGEING if "retention" in self._last_slots else timedelta(0)
        if self._is_due("retention", now, _PRUNE_EVERY):
            self._add("retention", retention.pruning(now, self.settings.retention, ageing), "all")
        if self._is_due("check", now, _CHECK_EVERY):
            self._queue.check = self._queue.check or "ends"
        if self._is_due("retry", now, _RETRY_EVERY):
            self._queue.send(even_if_failing=True)

    async def read(self, query: Callable[[Path], _Result]) -> _Result:
        """Run a query on the state directory in the query thread, one at a time."""
        await self.flush()
        try:
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._reader, query, self._state_dir)
        except DamagedError:
            self._queue.check = "every page"
            await self.flush()
            raise

    async def flush(self) -> None:
        """Wait, with a timeout, until the records so far are committed."""
        await self._queue.flush()

    async def close(self) -> None:
        self._add_means(self._averager.take())
        self._reader.shutdown(wait=False, cancel_futures=True)
        await self._queue.close()

    def _alarm(self, alarm: Alarm) -> None:
        ids = self._queue.last_ids
        self._queue.last_ids = ids._replace(alarm=max(ids.alarm, alarm.id))
        self._add("alarms", records.alarm(alarm), alarm.id)

    def _add_means(self, means: list[Mean]) -> None:
        if means:
            self._add("means", records.means(means))

    def _add(self, kind: str, content: _Content, key: Hashable = None) -> Record:
        record = self._queue.backlog.add(kind, content, key)
        self._queue.send()
        return record

    def _on_database_lost(self, loss: LostError) -> None:
        for record in self._essentials.values():
            self._add(record.kind, record.statements, record.key)
        for alarm in self._alarms.open:
            self._alarm(alarm)
        self._alarms.latch("store", "database", str(loss))

    def _is_due(self, job: str, now: datetime, interval: timedelta) -> bool:
        slot = now.timestamp() // interval.total_seconds()
        is_new = slot != self._last_slots.get(job)
        self._last_slots[job] = slot
        return is_new
