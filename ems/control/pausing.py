"""The few writes that a pause still owes: the operator has the plant, but no unfinished job."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from ems.control.limiter import Guard
from ems.control.orders import Order
from ems.control.plant_state import View
from ems.devices.base import IDLE_KW, Values


class Pausing:
    def __init__(self, guard: Guard, new_for: timedelta) -> None:
        self._guard, self._new_for = guard, new_for
        self._pause: Order | None = None
        self._owed: set[str] = set()

    def take_over(self, old: Pausing, devices: Collection[str]) -> None:
        self._pause, self._owed = old._pause, old._owed.intersection(devices)

    def owed(
        self, pause: Order | None, now: datetime, view: View, measured: Mapping[str, Values]
    ) -> Collection[str]:
        """The devices that must get their safe state, until they show that they have it."""
        guard = self._guard
        self._owed = {n for n in self._owed if pause and not guard.is_safe(n, measured[n])}
        # After a restart it is an old pause, and the operator may have set the devices since.
        is_new = pause and pause != self._pause and abs(now - pause.start) <= self._new_for
        self._pause = pause
        if pause and is_new and pause.safe_state:
            self._owed = set(view.site.devices)
        if pause:
            self._owed |= {name for name in view.levers if self._runs_out(name, view, measured)}
        return self._owed

    def _runs_out(self, name: str, view: View, measured: Mapping[str, Values]) -> bool:
        """Whether a setpoint of ours is about to drive a store past its limits."""
        lever, commanded = view.levers[name], view.situations[name].commanded
        if lever.role != "store" or not self._guard.is_ours(name, measured[name]):
            return False
        kw = commanded.get("power_setpoint_kw", 0.0)
        return not lever.least_kw - IDLE_KW <= kw <= lever.most_kw + IDLE_KW
