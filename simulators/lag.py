"""A first-order lag, solved exactly for a step of any length."""

from __future__ import annotations

import math
from datetime import timedelta

# Shares of the device's rating.
_SETTLED = 0.001
_NEARLY_SETTLED = 0.1


class Lag:
    """τ · dy/dt = u − y, where the input u moves in a straight line through each step."""

    def __init__(self, time_constant: timedelta, rating_kw: float, kw: float = 0.0) -> None:
        self.kw = kw
        self.time_constant_s = time_constant.total_seconds()
        self._rating_kw = rating_kw

    def longest_step_s(self, input_kw: float) -> float:
        """The energy is right at any step. Short ones show when a limit is crossed."""
        gap = abs(input_kw - self.kw) / self._rating_kw if self._rating_kw else 0.0
        if not self.time_constant_s or gap <= _SETTLED:
            return math.inf
        return self.time_constant_s / (2 if gap > _NEARLY_SETTLED else 1)

    def mean_kw(self, start_kw: float, end_kw: float, seconds: float) -> float:
        """The mean output of a step in which the input goes from one value to another."""
        mean_input_kw = (start_kw + end_kw) / 2
        if not self.time_constant_s or self._is_settled(start_kw, end_kw):
            return mean_input_kw
        if not seconds:
            return self.kw
        rise_kw = self._after(start_kw, end_kw, seconds) - self.kw
        return mean_input_kw - rise_kw * self.time_constant_s / seconds

    def advance(self, start_kw: float, end_kw: float, seconds: float) -> None:
        if self.time_constant_s and not self._is_settled(start_kw, end_kw):
            self.kw = self._after(start_kw, end_kw, seconds)
            if not self._is_settled(start_kw, end_kw):
                return
        self.kw = end_kw

    def clamp(self, min_kw: float, max_kw: float) -> None:
        """Protection does not lag."""
        self.kw = min(max(self.kw, min_kw), max_kw)

    def _is_settled(self, start_kw: float, end_kw: float) -> bool:
        """An exponential never arrives, which would leave a setpoint at a limit beyond it."""
        gap_kw = max(abs(start_kw - self.kw), abs(end_kw - self.kw))
        return gap_kw <= _SETTLED * self._rating_kw

    def _after(self, start_kw: float, end_kw: float, seconds: float) -> float:
        spans = seconds / self.time_constant_s
        closed = -math.expm1(-spans)
        return self.kw + (start_kw - self.kw) * closed + (end_kw - start_kw) * (1 - closed / spans)
