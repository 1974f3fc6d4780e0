"""The unmetered flow of an area that balances by itself: an island, a held exchange, a DC bus.

It is what all the area's readings leave over. While devices move, readings of different ages leave
over part of those moves too, and acting on that would start an oscillation.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping

from ems.control.estimate.noise import FilteredReading
from ems.control.recent_values import RecentValues
from ems.control.uptime import is_fast, response_window_s
from ems.site.control import ControlSettings

_SLOWEST_RAMP_S = 60.0


class Residual:
    def __init__(self, settings: ControlSettings) -> None:
        self._window_s = response_window_s(settings) * is_fast(settings)
        self._filter = FilteredReading(settings)
        self._given: dict[str, RecentValues] = defaultdict(lambda: RecentValues(self._window_s))
        self._asked: dict[str, RecentValues] = defaultdict(
            lambda: RecentValues(self._window_s + _SLOWEST_RAMP_S)
        )
        self._kw = math.nan

    def update(
        self,
        now_s: float,
        measured_kw: float,
        given_kw: Mapping[str, float],
        asked_kw: Mapping[str, float],
    ) -> float:
        """`given_kw` and `asked_kw` are the readings and the setpoints of what can move."""
        for recent, values_kw in ((self._given, given_kw), (self._asked, asked_kw)):
            for name, kw in values_kw.items():
                recent[name].add(now_s, kw)
        start_s = now_s - self._window_s
        doubt_kw = min(
            sum(self._given[name].spread_since(start_s) for name in given_kw),
            sum(self._asked[name].spread_since(start_s - _SLOWEST_RAMP_S) for name in asked_kw),
        )
        kw = self._filter.add(now_s, measured_kw)
        self._kw = kw if math.isnan(self._kw) else min(max(self._kw, kw - doubt_kw), kw + doubt_kw)
        return self._kw
