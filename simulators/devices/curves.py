"""A nameplate's curves as plain functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

_SAMPLES = 1000


def polynomial(coefficients: Sequence[float], x: float) -> float:
    value = 0.0
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value


def efficiency_curve(curve: Mapping[str, Any], max_kw: float) -> Callable[[float], float]:
    """The efficiency at a power from 0 to `max_kw`."""
    if curve["polynomial"]:
        return partial(polynomial, curve["polynomial"])
    if law := curve["logarithmic"]:
        return partial(_logarithmic, law, max_kw)
    from scipy.interpolate import PchipInterpolator

    # The site file defines a table as smooth, without overshoot, and level beyond its ends.
    pairs = dict(curve["table"])
    first_kw, last_kw = min(pairs), max(pairs)
    pairs = {0.0: pairs[first_kw], **pairs, last_kw + max_kw: pairs[last_kw]}
    spline = PchipInterpolator(list(pairs), list(pairs.values()))
    samples: list[float] = spline(np.linspace(0, max_kw, _SAMPLES + 1)).tolist()

    def look_up(power_kw: float) -> float:
        position = power_kw / max_kw * _SAMPLES
        below = min(int(position), _SAMPLES - 1)
        return samples[below] + (samples[below + 1] - samples[below]) * (position - below)

    return look_up


def _logarithmic(law: Mapping[str, float], max_kw: float, power_kw: float) -> float:
    return law["rated"] * (1 + law["slope"] * math.log(max(power_kw / max_kw, law["from_load"])))


class Conversion:
    """Input and output of a device whose efficiency is a function of its output."""

    def __init__(self, curve: Mapping[str, Any], max_kw: float) -> None:
        self._efficiency = efficiency_curve(curve, max_kw)

    def input_kw(self, output_kw: float) -> float:
        return output_kw / self._efficiency(output_kw)

    def output_kw(self, input_kw: float, max_kw: float) -> float:
        if input_kw >= self.input_kw(max_kw):
            return max_kw
        if input_kw <= 0:
            return 0.0
        from scipy.optimize import brentq

        return float(brentq(lambda kw: self.input_kw(kw) - input_kw, 0.0, max_kw))
