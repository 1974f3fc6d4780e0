"""A meter's noise and refresh period, and a filter that hides the noise but follows steps."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise

from ems.control.uptime import is_fast
from ems.site.control import ControlSettings

_CHANGES_KEPT, _GAPS_KEPT = 60, 8
_MIN_CHANGES = 4
_MIN_FLICKERS, _MIN_FLICKER_SHARE = 10, 0.2
_QUANTILE = 0.6
_QUANTILE_IN_SIGMAS = 1.19  # of the difference between two samples of white noise
_MIN_REVERSALS = 0.4  # white noise reverses in two samples of three, and a ramp never
_STEP_SIGMAS, _RUN_SIGMAS, _RUN_LENGTH = 6.0, 2.5, 3
_HYSTERESIS_SIGMAS = 1.5
_MIN_AVERAGED, _MIN_FOR_NEWS = 8, 4


class MeterStatistics:
    def __init__(self, settings: ControlSettings) -> None:
        self._longest_refresh_s = settings.meter_delay.total_seconds() / 2
        self._is_fast = is_fast(settings)
        self.refresh_s = self._longest_refresh_s
        self.noise_kw = 0.0
        """The standard deviation."""
        self._kw: float | None = None
        self._changed_s = self._sampled_s = -math.inf
        self._gaps_s: deque[float] = deque(maxlen=_GAPS_KEPT)
        self._changes_kw: deque[float] = deque(maxlen=_CHANGES_KEPT)
        self._count = 0

    def held_s(self, now_s: float) -> float:
        """How long the meter may have shown this value without measuring again."""
        return min(now_s - self._changed_s, self.refresh_s)

    def add(self, now_s: float, kw: float) -> bool:
        """Whether it is a new sample, and not an earlier one that was polled again."""
        before_kw, self._kw = self._kw, kw
        if before_kw is None or not self._is_fast:
            self._sampled_s = now_s
            return True
        if kw != before_kw:
            self._note_refresh(now_s)
        elif now_s - self._sampled_s <= self.refresh_s + 0.5:
            return False
        self._sampled_s = now_s
        self._changes_kw.append(kw - before_kw)
        self._count += 1
        if self._count < 5 * _MIN_CHANGES or self._count % _MIN_CHANGES == 0:
            self.noise_kw = self._estimate_noise_kw()
        return True

    def _note_refresh(self, now_s: float) -> None:
        gap_s, self._changed_s = now_s - self._changed_s, now_s
        self._gaps_s.append(min(gap_s, self._longest_refresh_s))
        gaps_s = sorted(self._gaps_s)
        self.refresh_s = gaps_s[len(gaps_s) > 3]  # the very shortest may be an extra cycle

    def _estimate_noise_kw(self) -> float:
        """From a quantile of the changes, so that steps of the load do not count."""
        changes_kw = list(self._changes_kw)
        flickers_kw = [kw for kw in changes_kw if kw]
        is_noisy = len(changes_kw) >= _MIN_CHANGES and _reversals(changes_kw) >= _MIN_REVERSALS
        # A coarse meter flickers between two counts, and rests in between.
        share = len(flickers_kw) / len(changes_kw)
        is_flickering = len(flickers_kw) >= _MIN_FLICKERS and share > _MIN_FLICKER_SHARE
        if not (is_noisy or (is_flickering and _reversals(flickers_kw) > 0.5)):
            return 0.0
        sizes_kw = sorted(map(abs, changes_kw))
        typical_kw = sizes_kw[int(_QUANTILE * (len(sizes_kw) - 1))] / _QUANTILE_IN_SIGMAS
        return max(typical_kw, min(map(abs, flickers_kw)) / 2)


def _reversals(changes_kw: list[float]) -> float:
    """The share of the changes that go against the one before."""
    return sum(one * other < 0 for one, other in pairwise(changes_kw)) / (len(changes_kw) - 1)


class StepFollowingMean:
    """A running mean that starts afresh at a step. Its output moves only for real news."""

    def __init__(self, settings: ControlSettings) -> None:
        self._averaged_s = settings.smoothing.total_seconds()
        self.kw = self.mean_kw = math.nan
        self._count = 0
        self._run_kw: list[float] = []
        """The latest samples, while all are far out on one side."""

    def restart(self, kw: float, count: int = 1) -> None:
        self.kw = self.mean_kw = kw
        self._count, self._run_kw = count, []

    def doubt(self) -> None:
        """The next samples count for almost as much as after a step."""
        self._count = min(self._count, 2)

    def is_step(self, kw: float, noise_kw: float) -> bool:
        return not abs(kw - self.mean_kw) <= _STEP_SIGMAS * noise_kw * bool(self._averaged_s)

    def add(self, kw: float, noise_kw: float, refresh_s: float) -> None:
        if self.is_step(kw, noise_kw):
            return self.restart(kw)
        error_kw = kw - self.mean_kw
        same_side = [each for each in self._run_kw if (each - self.mean_kw) * error_kw > 0]
        self._run_kw = [*same_side, kw] if abs(error_kw) > _RUN_SIGMAS * noise_kw else []
        if len(self._run_kw) == _RUN_LENGTH:
            return self.restart(sum(self._run_kw) / _RUN_LENGTH, _RUN_LENGTH)
        longest = max(round(self._averaged_s / max(refresh_s, 0.1)), _MIN_AVERAGED)
        self._count = min(self._count + 1, longest)
        self.mean_kw += error_kw / self._count
        is_news = abs(self.mean_kw - self.kw) > _HYSTERESIS_SIGMAS * noise_kw / self._count**0.5
        if is_news and self._count >= _MIN_FOR_NEWS:
            self.kw = self.mean_kw
        return None


class FilteredReading:
    def __init__(self, settings: ControlSettings) -> None:
        self.meter, self._mean = MeterStatistics(settings), StepFollowingMean(settings)

    def add(self, now_s: float, kw: float) -> float:
        if self.meter.add(now_s, kw):
            self._mean.add(kw, self.meter.noise_kw, self.meter.refresh_s)
        return self._mean.kw
