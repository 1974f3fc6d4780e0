"""The mean of a period's highest daily peaks, and the room that it leaves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.model.arrays import Floats


@dataclass(frozen=True)
class HighestDays:
    """A day that is not listed has no import."""

    count: int
    past_kw: tuple[float, ...]
    """The peaks of days that are over."""
    open_kw: tuple[float, ...]
    """For each day that can still rise, the peak that it has at least."""

    @property
    def mean_kw(self) -> float:
        return _sum_of_highest((*self.past_kw, *self.open_kw), self.count) / self.count

    def mean_at_kw(self, level_kw: Floats | float) -> Floats:
        """The mean if every open day reaches the level."""
        mean_kw = np.full(np.shape(level_kw), self.mean_kw)
        for raised, others_kw in self._choices():
            mean_kw = np.maximum(mean_kw, (raised * np.asarray(level_kw) + others_kw) / self.count)
        return mean_kw

    def level_kw(self, mean_kw: float) -> float:
        """The highest level for every open day that leaves the mean at this, or where it is."""
        mean_kw = max(mean_kw, self.mean_kw)
        levels_kw = ((self.count * mean_kw - rest_kw) / n for n, rest_kw in self._choices())
        return max(min(levels_kw, default=mean_kw), 0.0)

    def _choices(self) -> list[tuple[int, float]]:
        """For each number of raised days among the highest: the most that the others add."""
        rising_kw = sorted(self.open_kw)
        return [
            (raised, _sum_of_highest((*self.past_kw, *rising_kw[raised:]), self.count - raised))
            for raised in range(1, min(self.count, len(rising_kw)) + 1)
        ]


def _sum_of_highest(peaks_kw: tuple[float, ...], count: int) -> float:
    return sum(sorted(peaks_kw, reverse=True)[:count])
