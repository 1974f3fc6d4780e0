"""A grid meter whose reading stands still while control moves the devices behind it."""

from __future__ import annotations

import math

from ems.control.uptime import OnDelay


class StuckMeterCheck:
    def __init__(self, window_s: float, telling_kw: float) -> None:
        """A move of `telling_kw` must show within `window_s`."""
        self._window_s, self._telling_kw = window_s, telling_kw
        self._reading_kw = self._asked_kw = self._given_kw = math.nan
        self._unshown = OnDelay()
        self.is_stuck = False

    def add(self, now_s: float, reading_kw: float, asked_kw: float, given_kw: float) -> None:
        """`asked_kw` is the sum of control's moves, and `given_kw` that of the devices' meters."""
        if reading_kw != self._reading_kw:
            self._reading_kw, self._asked_kw, self._given_kw = reading_kw, asked_kw, given_kw
            self.is_stuck = False
        moves_kw = asked_kw - self._asked_kw, given_kw - self._given_kw
        has_moved = min(moves_kw) > self._telling_kw or max(moves_kw) < -self._telling_kw
        self.is_stuck |= self._unshown.has_lasted(self._window_s, now_s, is_present=has_moved)
