"""Compares one direction of a grid's true exchange with its limit."""

from __future__ import annotations

from simulators.meters import LimitMeter

# For rounding alone: a float32 register holds a megawatt to 0.06 W.
TOLERANCE_KW = 0.001


class LimitMonitor:
    def __init__(self, meter: LimitMeter, interval_minutes: int) -> None:
        self._meter, self._interval_minutes = meter, interval_minutes
        self._interval = -1
        self._mean_kw = self._present_breach_s = 0.0

    def sense(self, minute: int) -> None:
        if (interval := minute // self._interval_minutes) != self._interval:
            self._interval, self._mean_kw = interval, 0.0

    def count(self, power_kw: float, limit_kw: float, seconds: float) -> None:
        """One step. The power is negative while it flows the other way."""
        meter = self._meter
        if power_kw > 0:
            self._mean_kw += power_kw * seconds / 60 / self._interval_minutes
            meter.peak_kw = max(meter.peak_kw, self._mean_kw)
        excess_kw = power_kw - limit_kw
        if excess_kw <= TOLERANCE_KW:
            self._present_breach_s = 0.0
            return
        self._present_breach_s += seconds
        meter.breach_s += seconds
        meter.breach_kwh += excess_kw * seconds / 3600
        meter.max_excess_kw = max(meter.max_excess_kw, excess_kw)
        meter.longest_breach_s = max(meter.longest_breach_s, self._present_breach_s)
