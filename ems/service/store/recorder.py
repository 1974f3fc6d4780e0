"""Hands records to the database on a thread of its own, so that the disk never delays control."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import partial

from ems.control.tracking import Tracked
from ems.field.field import WriteResult
from ems.field.snapshot import Snapshot
from ems.planning.plan import Plan
from ems.planning.request import PlanRequest
from ems.service.alarms import Alarms
from ems.service.store.database import Database
from ems.site.operation import StorageSettings

_PRUNE_EVERY = timedelta(minutes=10)
_LONGEST_BACKLOG = 1000
_LONGEST_WAIT_S = 5.0


class Recorder:
    def __init__(self, database: Database, settings: StorageSettings, alarms: Alarms) -> None:
        self._database, self.settings, self._alarms = database, settings, alarms
        self._thread = ThreadPoolExecutor(1, "store")
        self._backlog: set[asyncio.Future[None]] = set()
        self._last_slots: dict[str, float] = {}

    def plan(self, plan_id: int, reason: str, request: PlanRequest, plan: Plan) -> None:
        self._submit("plans", partial(self._database.add_plan, plan_id, reason, request, plan))

    def writes(self, now: datetime, results: Sequence[WriteResult], plan_id: int | None) -> None:
        if results:
            self._submit("writes", partial(self._database.add_writes, now, results, plan_id))

    def states(self, tracked: Mapping[str, Tracked]) -> None:
        self._submit("states", partial(self._database.save_states, tracked))

    def cycle(self, snapshot: Snapshot, tracked: Mapping[str, Tracked]) -> None:
        now = snapshot.time
        if self._is_due("measurements", now, self.settings.record_every):
            self._submit("measurements", partial(self._database.add_snapshot, snapshot))
            self.states(tracked)
        if self._is_due("retention", now, _PRUNE_EVERY):
            oldest = now - self.settings.retention
            self._submit("retention", partial(self._database.delete_before, oldest))

    async def flush(self) -> None:
        """Wait until the records so far are committed, but not for ever."""
        if self._backlog:
            await asyncio.wait(self._backlog, timeout=_LONGEST_WAIT_S)

    async def close(self) -> None:
        await self.flush()
        await asyncio.to_thread(self._thread.shutdown, cancel_futures=True)

    def _is_due(self, job: str, now: datetime, interval: timedelta) -> bool:
        slot = now.timestamp() // interval.total_seconds()
        is_new = slot != self._last_slots.get(job)
        self._last_slots[job] = slot
        return is_new

    def _submit(self, subject: str, job: Callable[[], None]) -> None:
        if len(self._backlog) >= _LONGEST_BACKLOG:
            self._fail(subject, "the database does not keep up")
            return
        future = asyncio.wrap_future(self._thread.submit(job))
        self._backlog.add(future)
        future.add_done_callback(partial(self._finish, subject))

    def _finish(self, subject: str, future: asyncio.Future[None]) -> None:
        self._backlog.discard(future)
        if future.cancelled():
            return
        if error := future.exception():
            self._fail(subject, str(error))
        else:
            self._alarms.clear("store", subject)

    def _fail(self, subject: str, cause: str) -> None:
        self._alarms.set("store", subject, f"storing failed ({subject}): {cause}")
