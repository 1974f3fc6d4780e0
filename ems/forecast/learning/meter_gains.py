"""Corrects power that is worked out from the weather against the plant's own meter."""

from __future__ import annotations

import numpy as np

from ems.forecast.learning.days import fading, smoothed
from ems.forecast.learning.regression import proven
from ems.model.arrays import Floats

GAIN_DAYS = 84
"""Older days hardly count."""
_HALF_LIFE_DAYS = 14.0
_PRIOR_SHARE = 0.2  # of a mean hour's energy: dim hours follow the gain of the whole day
_HIGHEST_GAIN = 2.0
_TINY = 1e-9


def meter_gains(measured: Floats, from_weather: Floats) -> Floats:
    """What to multiply each cell of a table of days by, from the days before it.

    It is the recent ratio of the two at that time of day, which catches dirt, shade and wrong
    settings. It counts as far as it would have helped on the days so far.
    """
    known = np.isfinite(measured) & np.isfinite(from_weather)
    measured, from_weather = np.where(known, measured, 0.0), np.where(known, from_weather, 0.0)
    memory = fading(np.arange(len(measured)), _HALF_LIFE_DAYS)
    got, promised = (smoothed(memory @ each, 0.5) for each in (measured, from_weather))
    usual = promised.mean(axis=1, keepdims=True) + _TINY
    whole_day = (got.mean(axis=1, keepdims=True) + _TINY) / usual
    prior = _PRIOR_SHARE * usual
    gains = ((got + prior * whole_day) / (promised + prior)).clip(0, _HIGHEST_GAIN)
    saved = np.abs(from_weather - measured) - np.abs(gains * from_weather - measured)
    return np.asarray(1 + proven(saved.sum(axis=1), memory)[:, None] * (gains - 1))
