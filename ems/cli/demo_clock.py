"""The demo's clock: long cycles to be fast, and the site's own while a grid limit is broken."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta

from ems.times.clock import SimulatedClock

# Time for new setpoints to take effect, and so to cause a breach.
_CHECK_AFTER = timedelta(seconds=5)
# Each long cycle earns a short one, so a breach that control cannot end at most doubles the work.
_MAX_SHORT_CYCLES = 120


class DemoClock(SimulatedClock):
    """With a cycle of a minute, a breach that control ends in seconds would be metered as 60 s."""

    def __init__(
        self,
        start: datetime,
        speed: float,
        advance_to: Callable[[datetime], Awaitable[None]],
        *,
        short_cycle: timedelta,
        is_in_breach: Callable[[], bool],
        next_fault_at: Callable[[], datetime | None],
    ) -> None:
        super().__init__(start, speed, advance_to)
        self._short_cycle = short_cycle
        self._is_in_breach, self._next_fault_at = is_in_breach, next_fault_at
        self._short_cycles_left = _MAX_SHORT_CYCLES

    async def wait_until(
        self, moment: datetime, wake: asyncio.Event, planning_since: datetime | None
    ) -> None:
        soonest = self.now() + self._short_cycle
        checks = [soonest if self._is_in_breach() else self.now() + _CHECK_AFTER]
        if fault_at := self._next_fault_at():
            checks.append(fault_at + self._short_cycle)
        for check in sorted(checks) if self._short_cycles_left else ():
            if soonest <= check < moment:
                await super().wait_until(check, wake, planning_since)
                if self.now() < check:  # it was woken
                    return
                if self._is_in_breach():
                    self._short_cycles_left -= 1
                    return
        await super().wait_until(moment, wake, planning_since)
        if self.now() >= moment:
            self._short_cycles_left = min(self._short_cycles_left + 1, _MAX_SHORT_CYCLES)
