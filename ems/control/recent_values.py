"""The recent past of one value."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from ems.model.arrays import Floats


class RecentValues:
    """Each value holds until the next. The first is taken to have held for ever before."""

    def __init__(self, keep_s: float) -> None:
        self._keep_s = keep_s
        self._times_s: list[float] = []
        self._values: list[float] = []

    @property
    def last(self) -> float:
        return self._values[-1]

    def add(self, now_s: float, value: float) -> None:
        if self._values and value == self._values[-1]:
            return
        old = self._index_at(now_s - self._keep_s)
        del self._times_s[:old], self._values[:old]
        self._times_s.append(now_s)
        self._values.append(value)

    def at(self, time_s: float) -> float:
        return self._values[self._index_at(time_s)]

    def at_each(self, times_s: Floats) -> Floats:
        indexes = np.searchsorted(self._times_s, times_s, side="right") - 1
        return np.asarray(np.take(self._values, np.maximum(indexes, 0)))

    def range_since(self, start_s: float) -> tuple[float, float]:
        values = self._values[self._index_at(start_s) :]
        return min(values), max(values)

    def spread_since(self, start_s: float) -> float:
        low, high = self.range_since(start_s)
        return high - low

    def _index_at(self, time_s: float) -> int:
        return max(bisect_right(self._times_s, time_s) - 1, 0)
