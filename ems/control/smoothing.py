"""Measured powers without their flutter."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ems.devices.interface.terms import Values

_BRIDGED_S = 5.0  # one late reply must not make the setpoints jump to the plan's and back


class Smoother:
    """Every power gets the same filter, so powers that balanced before still do."""

    def __init__(self, time_constant_s: float) -> None:
        self._time_constant_s = time_constant_s
        self._means: dict[str, dict[str, tuple[float, float]]] = {}

    def add(self, measured: Mapping[str, Values], seconds: float) -> dict[str, Values]:
        weight = 1 - math.exp(-seconds / self._time_constant_s) if self._time_constant_s else 1.0
        smoothed: dict[str, Values] = {}
        for name, values in measured.items():
            before = self._means.get(name, {})
            means = {
                quantity: (mean, age_s + seconds)
                for quantity, (mean, age_s) in before.items()
                if age_s + seconds <= _BRIDGED_S
            }
            for quantity, value in values.items():
                if quantity.endswith("_kw") and "setpoint" not in quantity:
                    mean = before.get(quantity, (value,))[0]
                    means[quantity] = mean + weight * (value - mean), 0.0
            self._means[name] = means
            smoothed[name] = {**values, **{quantity: each[0] for quantity, each in means.items()}}
        return smoothed
