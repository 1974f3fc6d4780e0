"""A BMS's live limit, followed in steps so that a taper does not rewrite a setpoint each second."""

from __future__ import annotations

import math

_STEP_SHARE = 0.04  # of the limit
_AT_REST_AFTER_S = 60.0


class SteppedLimit:
    """It is never above the BMS's own, and equal to it once that is at rest."""

    def __init__(self) -> None:
        self._kw = self._read_kw = math.nan
        self._changed_s = -math.inf

    def add(self, now_s: float, kw: float) -> float:
        is_moving = now_s - self._changed_s < _AT_REST_AFTER_S
        if kw != self._read_kw and not math.isnan(self._read_kw):
            self._changed_s = now_s
        self._read_kw = kw
        if is_moving and kw < self._kw:
            self._kw = (1 - _STEP_SHARE) * kw
        elif not is_moving or self._kw < (1 - 2 * _STEP_SHARE) * kw:
            self._kw = kw
        return self._kw
