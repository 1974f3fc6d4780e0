"""A histogram of control cycle durations."""

from __future__ import annotations

from bisect import bisect_left
from datetime import datetime
from itertools import accumulate

_BOUNDS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5)


class CycleTimes:
    def __init__(self, now: datetime) -> None:
        self.latest = now
        """The time of the latest complete cycle. The recorder has all earlier data."""
        self._counts = [0] * (len(_BOUNDS_S) + 1)
        self.total_s = 0.0

    def add(self, began: datetime, seconds: float) -> None:
        self.latest = began
        self._counts[bisect_left(_BOUNDS_S, seconds)] += 1
        self.total_s += seconds

    def buckets(self) -> list[tuple[str, int]]:
        """Cumulative counts by upper bound in seconds, for Prometheus."""
        return list(zip((*map(str, _BOUNDS_S), "+Inf"), accumulate(self._counts), strict=True))
