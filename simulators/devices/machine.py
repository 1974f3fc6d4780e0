"""The start and stop sequence of one engine, turbine or burner."""

from __future__ import annotations

import math
from enum import Enum, auto

_ELAPSED_S = 1e-6


class Phase(Enum):
    OFF = auto()
    WARMING_UP = auto()
    ON_LOAD = auto()
    COOLING_DOWN = auto()


class Machine:
    """A start waits for a cool-down to finish. A stop breaks off a warm-up."""

    def __init__(self, warm_up_s: float, cool_down_s: float) -> None:
        self.phase = Phase.OFF
        self.left_s = math.inf
        self._warm_up_s = warm_up_s
        self._cool_down_s = cool_down_s

    @property
    def is_firing(self) -> bool:
        return self.phase is Phase.ON_LOAD or self.phase is Phase.WARMING_UP

    def command(self, run: bool) -> None:
        if run and self.phase is Phase.OFF:
            self.phase, self.left_s = Phase.WARMING_UP, self._warm_up_s
            self.advance(0.0)
        elif not run and self.is_firing:
            self.phase, self.left_s = Phase.COOLING_DOWN, self._cool_down_s
            self.advance(0.0)

    def advance(self, seconds: float) -> None:
        self.left_s -= seconds
        if self.left_s < _ELAPSED_S:
            self.phase = Phase.ON_LOAD if self.phase is Phase.WARMING_UP else Phase.OFF
            self.left_s = math.inf
