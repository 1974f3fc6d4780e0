"""Watches a grid's meter for an exchange that stays beyond a limit, in every mode."""

from __future__ import annotations

from typing import NamedTuple

from ems.control.estimate.noise import FilteredReading
from ems.control.uptime import OnDelay, Tick
from ems.devices.interface.control import DeviceContext
from ems.devices.kinds.grid import Grid
from ems.site.schema import Site

_TOLERATED_DEADBANDS = 2
_TOLERATED_SHARE = 0.005  # of the limit
_RECOVERY_RATE = 0.5  # so that a swing that is beyond the limit half of the time still counts
_CLEARS_AFTER_S = 15.0


class Breach(NamedTuple):
    way: int
    """1 for import, and −1 for export."""
    kw: float
    limit_kw: float


class BreachMonitor:
    def __init__(self, site: Site, name: str, rating_kw: float) -> None:
        grid = site.devices[name]
        assert isinstance(grid, Grid)
        self._grid, self._reading = grid, FilteredReading(site.control)
        self._after_s = site.control.breach_alarm_after.total_seconds()
        self._tolerated_kw = _TOLERATED_DEADBANDS * site.control.deadband * rating_kw
        self._beyond_s, self._within = 0.0, OnDelay()
        self._was_beyond = False
        self._breach: Breach | None = None

    def update(self, tick: Tick, context: DeviceContext) -> Breach | None:
        present = self._present(tick, context)
        change_s = tick.seconds * self._was_beyond if present else -_RECOVERY_RATE * tick.seconds
        self._beyond_s = min(max(self._beyond_s + change_s, 0.0), self._after_s)
        self._was_beyond = present is not None
        is_over = self._within.has_lasted(_CLEARS_AFTER_S, tick.now_s, is_present=not present)
        if present and (self._breach or self._beyond_s >= self._after_s):
            self._breach = present
        elif is_over and self._breach:
            self._breach, self._beyond_s = None, 0.0
        return self._breach

    def _present(self, tick: Tick, context: DeviceContext) -> Breach | None:
        if "power_kw" not in context.measured:
            return None
        import_kw = self._reading.add(tick.now_s, context.measured["power_kw"])
        min_kw, max_kw = self._grid.limits_kw(context)
        if isinstance(self._grid.max_export_kw, str) and not context.series:
            min_kw = -float("inf")  # without a forecast, control only assumes that it is 0
        for way, limit_kw in ((1, max_kw), (-1, -min_kw)):
            tolerated_kw = max(self._tolerated_kw, _TOLERATED_SHARE * limit_kw)
            if way * import_kw > limit_kw + tolerated_kw + self._reading.meter.noise_kw / 2:
                return Breach(way, way * import_kw, limit_kw + 0.0)
        return None
