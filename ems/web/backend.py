"""The routes' access to the daemon from the server's thread, with a response cache."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic_core import to_json
from starlette.exceptions import HTTPException

from ems.daemon.active_plan import ActivePlan
from ems.daemon.loop import Daemon
from ems.history.queries import Period
from ems.operations.commands import Operations
from ems.operations.requests import ACTIONS, Action
from ems.operations.views import present
from ems.operations.views.cycle_times import CycleTimes
from ems.operations.views.layout import layout
from ems.operations.views.quarter_hours import step_start
from ems.operations.views.today import TodayView
from ems.operations.what_if import Trial, what_if
from ems.planning.frames import frame_to_json
from ems.web import limits
from ems.web.pending_calls import PendingCalls

API = "/api/v1"
Json = dict[str, Any]
_Result = TypeVar("_Result")

_LIVE_TTL_S = 0.5
_DAY_TTL_S = 60.0


def encode(result: Json) -> bytes:
    """JSON by pydantic: the standard library would hold the GIL ten times as long for a history."""
    return to_json(result, inf_nan_mode="null")


@dataclass
class _CacheEntry:
    version: Hashable
    until_s: float
    body: asyncio.Future[bytes]


class Backend:
    def __init__(
        self,
        daemon: Daemon,
        loop: asyncio.AbstractEventLoop,
        cycles: CycleTimes,
        pending_calls: PendingCalls,
    ) -> None:
        self.daemon, self.cycles, self._loop, self._pending_calls = (
            daemon,
            cycles,
            loop,
            pending_calls,
        )
        self._operations, self._day = Operations(daemon), TodayView(daemon.services.state_dir)
        self._cache: dict[str, _CacheEntry] = {}
        self._actions = self._waiting_queries = 0
        self._day_lock, self._query_lock = asyncio.Lock(), asyncio.Lock()
        self._trial: asyncio.Future[Json] | None = None

    async def status(self) -> bytes:
        return await self._cached_live("status", self._operations.status)

    async def flows(self) -> bytes:
        async def make() -> Json:
            return present.flows(self.daemon)

        return await self._cached_live("flows", make)

    async def site(self) -> bytes:
        checked = self.daemon.runtime.setup
        return encode(layout(checked.site, checked.written))

    def active_plan(self) -> ActivePlan:
        if (active := self.daemon.planner.active) is None:
            raise HTTPException(404, "there is no plan yet")
        return active

    async def plan(self) -> bytes:
        active = self.active_plan()

        async def make() -> Json:
            schedule = frame_to_json(active.plan.schedule)
            return {"plan_id": active.id, **active.plan.summary(), "schedule": schedule}

        return await self._cached("plan", active.id, _DAY_TTL_S, make)

    async def balances(self) -> bytes:
        site, now, active = self.daemon.site, self.cycles.latest, self.daemon.planner.active
        return await self._cached_day("balances", lambda: self._day.balances(site, now, active))

    async def today(self) -> bytes:
        site, now = self.daemon.site, self.cycles.latest
        return await self._cached_day("today", lambda: self._day.cost(site, now))

    async def act(self, name: str, request: Action, who: str) -> Json:
        try:
            return dict(await self._on_daemon(getattr(self._operations, name)(request, who)))
        finally:
            self._actions += 1

    def refuse(self, path: str, who: str, cause: str) -> None:
        """Audit an action that was refused before it reached the daemon."""
        if (action := path.removeprefix(f"{API}/")) in ACTIONS:
            self._loop.call_soon_threadsafe(self._operations.refuse, action, who, cause)

    async def query(self, name: str, request: Period) -> Json:
        if self._waiting_queries >= limits.MAX_WAITING_QUERIES:
            raise HTTPException(429, "too many queries are waiting", {"Retry-After": "2"})
        self._waiting_queries += 1
        try:
            async with self._query_lock:
                return dict(await self._on_daemon(getattr(self._operations, name)(request)))
        finally:
            self._waiting_queries -= 1

    async def what_if(self, trial: Trial) -> Json:
        if self._trial and not self._trial.done():
            raise HTTPException(429, "another trial is being solved", {"Retry-After": "5"})
        self._trial = asyncio.ensure_future(self._on_daemon(what_if(self.daemon, trial)))
        return await self._trial

    async def _on_daemon(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        """Run on the daemon's loop, to the end even if the client leaves."""
        future = asyncio.run_coroutine_threadsafe(self._pending_calls.run(work), self._loop)
        return await asyncio.shield(asyncio.wrap_future(future))

    async def _cached_live(self, name: str, make: Callable[[], Coroutine[Any, Any, Json]]) -> bytes:
        version = self.daemon.healthy_at_s, self._actions
        return await self._cached(name, version, _LIVE_TTL_S, lambda: self._on_daemon(make()))

    async def _cached_day(self, name: str, work: Callable[[], Json]) -> bytes:
        async def make() -> Json:
            async with self._day_lock:
                await self._on_daemon(self.daemon.recorder.flush())
                return await asyncio.to_thread(work)

        daemon, active = self.daemon, self.daemon.planner.active
        version = id(daemon.site), active and active.id, step_start(self.cycles.latest)
        return await self._cached(name, version, _DAY_TTL_S, make)

    async def _cached(
        self, name: str, version: Hashable, ttl_s: float, make: Callable[[], Awaitable[Json]]
    ) -> bytes:
        async def made() -> bytes:
            return encode(await make())

        entry, now_s = self._cache.get(name), time.monotonic()
        has_failed = entry and entry.body.done() and entry.body.exception()
        if not entry or has_failed or entry.version != version or now_s > entry.until_s:
            entry = _CacheEntry(version, now_s + ttl_s, asyncio.ensure_future(made()))
            self._cache[name] = entry
        return await asyncio.shield(entry.body)
