"""The few writes that a pause still owes: the operator has the plant, but no unfinished job."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from ems.control.limiter import SetpointLimiter
from ems.control.orders import Order
from ems.control.plant_state import PlantState
from ems.devices.interface.terms import IDLE_KW, Values


class Pausing:
    def __init__(self, limiter: SetpointLimiter, new_for: timedelta) -> None:
        self._limiter, self._new_for = limiter, new_for
        self._pause: Order | None = None
        self._owed: set[str] = set()

    def take_over(self, old: Pausing, devices: Collection[str]) -> None:
        self._pause, self._owed = old._pause, old._owed.intersection(devices)

    def owed(
        self, pause: Order | None, now: datetime, plant: PlantState, measured: Mapping[str, Values]
    ) -> Collection[str]:
        """The devices that must get their safe state, until they show that they have it."""
        limiter = self._limiter
        self._owed = {n for n in self._owed if pause and not limiter.is_safe(n, measured[n])}
        # After a restart it is an old pause, and the operator may have set the devices since.
        is_new = pause and pause != self._pause and abs(now - pause.start) <= self._new_for
        self._pause = pause
        if pause and is_new and pause.safe_state:
            self._owed = set(plant.site.devices)
        if pause:
            self._owed |= {
                name for name in plant.flexibilities if self._runs_out(name, plant, measured)
            }
        return self._owed

    def _runs_out(self, name: str, plant: PlantState, measured: Mapping[str, Values]) -> bool:
        """Whether a setpoint of ours is about to drive a store past its limits."""
        flex, commanded = plant.flexibilities[name], plant.contexts[name].commanded
        if flex.role != "store" or not self._limiter.is_ours(name, measured[name]):
            return False
        kw = commanded.get("power_setpoint_kw", 0.0)
        return not flex.min_kw - IDLE_KW <= kw <= flex.max_kw + IDLE_KW
