"""Time as control counts it: elapsed seconds, so that no step of the clock upsets a timer."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import NamedTuple

from ems.site.control import ControlSettings

FIRST_SIGHT_S = 5.0
"""How long after start-up a device may take to answer, before it is planned around."""
SMALLEST_CLOCK_STEP_S = 2.0
_LONGEST_GAP = 5  # cycles, or seconds if that is more
_LONGEST_FAST_CYCLE = timedelta(seconds=15)
_DEVICE_RESPONSE_S = 5.0


def response_window_s(settings: ControlSettings) -> float:
    """The longest time from a setpoint to the reading that shows it, for a device that is quick."""
    return settings.meter_delay.total_seconds() + _DEVICE_RESPONSE_S


def is_fast(settings: ControlSettings) -> bool:
    """Whether cycles see the plant move. In slower ones, it has settled before the next."""
    return settings.cycle <= _LONGEST_FAST_CYCLE


class Tick(NamedTuple):
    now: datetime
    seconds: float
    """Since the cycle before, for rates. Never 0, and never a whole hold-up."""
    now_s: float
    """Elapsed time, which counts on across restarts."""
    running_s: float
    """Since this controller's first cycle."""
    clock_step_s: float
    lasts_s: float
    """How long its setpoints are taken to stand, for ramps and stored energy."""


class Uptime:
    def __init__(self, cycle: timedelta) -> None:
        self._cycle_s = cycle.total_seconds()
        self.longest_gap_s = _LONGEST_GAP * max(self._cycle_s, 1.0)
        """Beyond this, the clock has stepped or the process has been held up."""
        self.now_s = 0.0
        self._time: datetime | None = None
        self._began_s: float | None = None

    def tick(
        self, now: datetime, elapsed_s: float | None = None, lasts_s: float | None = None
    ) -> Tick:
        """Without `elapsed_s` from a steady clock, any long gap is taken for a step."""
        passed_s = (now - self._time).total_seconds() if self._time else self._cycle_s
        if elapsed_s is None or elapsed_s < 0 or self._time is None:
            elapsed_s = passed_s if 0 <= passed_s <= self.longest_gap_s else self._cycle_s
        step_s = passed_s - elapsed_s
        self._time, self.now_s = now, self.now_s + elapsed_s
        if self._began_s is None:
            self._began_s = self.now_s
        seconds = max(elapsed_s, 1e-3) if elapsed_s <= self.longest_gap_s else self._cycle_s
        return Tick(
            now,
            seconds,
            self.now_s,
            self.now_s - self._began_s,
            step_s if abs(step_s) >= SMALLEST_CLOCK_STEP_S else 0.0,
            lasts_s or seconds,
        )


class OnDelay:
    """A timer that tells how long a condition has held without a break."""

    def __init__(self) -> None:
        self.since_s: float | None = None

    def has_lasted(self, seconds: float, now_s: float, *, is_present: bool) -> bool:
        """Ask this in every cycle."""
        if not is_present:
            self.since_s = None
            return False
        if self.since_s is None:
            self.since_s = now_s
        return now_s - self.since_s >= seconds
