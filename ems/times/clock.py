"""The daemon's only source of time: the real one, or a simulated one that runs faster."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol
from uuid import uuid4

_MAX_READ_TIMEOUT_S = 5.0
_TIMER_SLACK_S = 0.002  # a timer may fire just before the wall clock gets there
_MAX_SIMULATED_SOLVE = timedelta(minutes=5)


class SteadyTime(NamedTuple):
    """A time that no setting of the clock changes. Only times of one `origin` can be compared."""

    origin: str
    seconds: float

    def since(self, earlier: SteadyTime | None) -> float | None:
        return self.seconds - earlier.seconds if earlier and earlier.origin == self.origin else None


class Clock(Protocol):
    def now(self) -> datetime:
        """In UTC."""

    def steady(self) -> SteadyTime | None: ...

    def read_timeout_s(self, cycle: timedelta) -> float:
        """The real seconds that a cycle may wait for its measurements."""

    async def wait_until(
        self, moment: datetime, wake: asyncio.Event, planning_since: datetime | None
    ) -> None:
        """Return at `moment`, or earlier if `wake` is set, as it is when planning ends."""


class RealClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def steady(self) -> SteadyTime:
        return SteadyTime(_boot_id(), time.clock_gettime(time.CLOCK_BOOTTIME))

    def read_timeout_s(self, cycle: timedelta) -> float:
        return min(cycle.total_seconds() / 2, _MAX_READ_TIMEOUT_S)

    async def wait_until(
        self, moment: datetime, wake: asyncio.Event, planning_since: datetime | None
    ) -> None:
        await _wait(wake, (moment - self.now()).total_seconds() + _TIMER_SLACK_S)


class SimulatedClock:
    """Jumps from cycle to cycle and advances the simulated plant, so no cycle is missed.

    At a finite `speed` the jumps are paced, and go on for a while during a solve, as real time
    does. At infinite speed, time stands still during a solve, and every run gives the same result.
    """

    def __init__(
        self, start: datetime, speed: float, advance_to: Callable[[datetime], Awaitable[None]]
    ) -> None:
        self._start = self._now = start.astimezone(UTC)
        self._speed, self._advance_to = speed, advance_to
        self._jumped_at_s = time.monotonic()

    def now(self) -> datetime:
        return self._now

    def steady(self) -> SteadyTime:
        return SteadyTime("simulation", self._now.timestamp())

    def read_timeout_s(self, cycle: timedelta) -> float:
        return _MAX_READ_TIMEOUT_S

    async def wait_until(
        self, moment: datetime, wake: asyncio.Event, planning_since: datetime | None
    ) -> None:
        if planning_since and self._waits_for_plan(moment - planning_since):
            await wake.wait()
            return
        due_s = self._jumped_at_s + (moment - self._now).total_seconds() / self._speed
        due_s = max(due_s, time.monotonic())
        await _wait(wake, due_s - time.monotonic())
        if not wake.is_set():
            await self._advance_to(moment)
            self._now, self._jumped_at_s = moment, due_s

    def _waits_for_plan(self, solve_time: timedelta) -> bool:
        is_first = self._now == self._start
        return is_first or math.isinf(self._speed) or solve_time > _MAX_SIMULATED_SOLVE


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return uuid4().hex  # then the time counts within this process only


async def _wait(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(max(seconds, 0)):
            await event.wait()
