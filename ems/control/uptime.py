"""Time as control counts it: the cycles' own lengths, so that no clock step upsets a timer."""

from __future__ import annotations

from datetime import datetime, timedelta

_LONGEST_GAP = 5  # cycles, or seconds if that is more


class Uptime:
    def __init__(self, cycle: timedelta) -> None:
        self._cycle = cycle
        self.longest_gap = _LONGEST_GAP * max(cycle, timedelta(seconds=1))
        """Beyond this, the clock has stepped or the process has been held up."""
        self.now_s = 0.0
        self._time: datetime | None = None
        self._since_s: dict[str, float] = {}

    def tick(self, now: datetime) -> float:
        """Returns the seconds since the cycle before, which are never none."""
        passed = now - self._time if self._time else self._cycle
        if not timedelta(0) <= passed <= self.longest_gap:
            passed = self._cycle
        self._time = now
        self.now_s += passed.total_seconds()
        return max(passed.total_seconds(), 1e-3)

    def has_lasted(self, condition: str, seconds: float, *, is_present: bool) -> bool:
        """Ask this in every cycle."""
        if not is_present:
            self._since_s.pop(condition, None)
            return False
        return self.now_s - self._since_s.setdefault(condition, self.now_s) >= seconds
