"""The control loop: read, track, decide, write, record."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import structlog

from ems.control.setpoints import decide
from ems.control.timetable import Timetable
from ems.control.tracking import Tracked, track, waiting
from ems.devices.base import Values
from ems.field.field import OK, Field
from ems.field.snapshot import Snapshot
from ems.service.alarms import Alarms
from ems.service.clock import Clock
from ems.service.notify import Notifier
from ems.service.planner import Planner
from ems.service.playback import Playback
from ems.service.read_watch import ReadWatch
from ems.service.store.recorder import Recorder
from ems.service.writer import Writer
from ems.site.schema import Site

State = Literal["starting", "ok", "degraded", "fallback"]

_EPOCH = datetime.fromtimestamp(0, UTC)
_WAIT_FOR_DEVICES = timedelta(seconds=5)
_LEAST_WRITE_WAIT_S = 2.0
_CYCLES_PER_WATCHDOG = 3

_log = structlog.get_logger(__name__)


@dataclass
class Daemon:
    site: Site
    writable: Collection[str]
    clock: Clock
    field: Field
    planner: Planner
    writer: Writer
    playback: Playback | None
    recorder: Recorder
    alarms: Alarms
    tracked: dict[str, Tracked]

    def __post_init__(self) -> None:
        self.snapshot: Snapshot | None = None
        self.setpoints: dict[str, float] = {}
        self.writes_confirmed = 0
        self._state_without_alarms: State = "starting"
        self._logged_state = self.state
        self._notifier = Notifier()
        self._read_watch = ReadWatch()
        self._started_at = self.clock.now()
        self._may_plan = False
        self._next_cycle_done = asyncio.Event()
        self._cycle = self.site.control.cycle
        if self._notifier.watchdog:
            self._cycle = min(self._cycle, self._notifier.watchdog / _CYCLES_PER_WATCHDOG)

    @property
    def state(self) -> State:
        state = self._state_without_alarms
        return "degraded" if state == "ok" and self.alarms.active else state

    async def run(
        self,
        stop: asyncio.Event,
        until: datetime | None = None,
        after_cycle: Callable[[], None] = lambda: None,
    ) -> None:
        wake = self.planner.wake
        stopping = asyncio.create_task(stop.wait())
        stopping.add_done_callback(lambda _: wake.set())
        try:
            while not stop.is_set() and (until is None or self.clock.now() < until):
                wake.clear()
                now = self.clock.now()
                await self._run_cycle(now)
                after_cycle()
                moment = self._next_cycle(now, until)
                await self.clock.wait_until(moment, wake, self.planner.busy_since)
        finally:
            stopping.cancel()
            await self._stop()

    async def fresh_cycle(self) -> None:
        """Wait for a whole cycle that begins after this call."""
        self.planner.wake.set()
        await self._next_cycle_done.wait()

    async def _run_cycle(self, now: datetime) -> None:
        done, self._next_cycle_done = self._next_cycle_done, asyncio.Event()
        self.snapshot = await self.field.read(now, self.clock.patience_s(self._cycle))
        self.alarms.set_all("read", self._read_watch.faults(self.snapshot))
        self.tracked = track(self.site, self.tracked, self.snapshot.good, now)
        self.recorder.cycle(self.snapshot, self.tracked)

        active = self.planner.active
        planned = active.row_at(now) if active else None
        is_starting = active is None and not self.planner.has_tried
        self._keep_planning(now, has_plan=planned is not None)
        if not is_starting:
            held = waiting(self.site, self.tracked, planned or {}, now).union(
                active.assumed if active else ()
            )
            await self._follow(now, planned, held)
            self._state_without_alarms = "fallback" if planned is None else "ok"
        self._log_state()
        self._notifier.cycle_done(self.state)
        done.set()

    def _keep_planning(self, now: datetime, *, has_plan: bool) -> None:
        # The first plan waits for the connections to come up, but not for a dead device.
        waited = abs(now - self._started_at) >= _WAIT_FOR_DEVICES
        is_ready = waited or self._read_watch.is_all_good
        if self._read_watch.has_recovered and not has_plan and self.planner.has_tried:
            self.planner.ask("retry")  # the server that is back may have the forecast
        # After a restart it waits one cycle more, to see the units that the stored plan starts.
        if self._may_plan or (is_ready and not has_plan):
            self.planner.cycle(now, self.tracked)
        self._may_plan |= is_ready

    async def _follow(self, now: datetime, planned: Values | None, held: Collection[str]) -> None:
        if planned is None:
            self.alarms.set("no_plan", "plan", "no plan covers the present")
        else:
            self.alarms.clear("no_plan", "plan")
        profile = self._profile(now)
        played = profile.row_at(now) if profile else None
        if self.playback and played is None:
            self.alarms.set("playback", "profile", "the profile does not cover the present")
        else:
            self.alarms.clear("playback", "profile")

        decision = decide(self.site.devices, self.writable, planned, played, held)
        refused = {n: f"{n} gets its safe state: {why}" for n, why in decision.refused.items()}
        self.alarms.set_all("setpoint", refused)
        active = self.planner.active
        await self._write(decision.values, active.id if active and planned is not None else None)

    async def _write(
        self, values: dict[str, float], plan_id: int | None, *, force: bool = False
    ) -> None:
        assert self.snapshot
        self.setpoints = values
        wait_s = max(self.clock.patience_s(self._cycle), _LEAST_WRITE_WAIT_S)
        results = await self.writer.apply(values, self.snapshot, wait_s, force=force)
        self.recorder.writes(self.clock.now(), results, plan_id)
        self.writes_confirmed += sum(result.outcome == OK for result in results)

    def _profile(self, now: datetime) -> Timetable | None:
        return self.playback.timetable(now, self.planner.active) if self.playback else None

    def _log_state(self) -> None:
        if self.state != self._logged_state:
            _log.info("state changed", state=self.state, was=self._logged_state)
        self._logged_state = self.state

    def _next_cycle(self, now: datetime, until: datetime | None) -> datetime:
        """On the cycle's beat, or sooner where a step ends, so that setpoints change on time."""
        beat = now + self._cycle - (now - _EPOCH) % self._cycle
        tables = (self.planner.active and self.planner.active.steps, self._profile(now))
        edges = (table.next_edge(now) for table in tables if table)
        return min(moment for moment in (beat, until, *edges) if moment)

    async def _stop(self) -> None:
        self._notifier.stopping()
        await self.planner.close()
        leaves = "hold" if self.state == "starting" else self.site.control.on_stop
        if leaves == "safe_state":
            await self._write(decide(self.site.devices, self.writable).values, None, force=True)
        self.recorder.states(self.tracked)
        _log.info("stopped", on_stop=leaves)
