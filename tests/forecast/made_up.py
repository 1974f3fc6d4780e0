"""Hourly series as tables of days, from a Monday on."""

from datetime import UTC, timedelta

import numpy as np
import pandas as pd

HOUR = timedelta(hours=1)
HOURS = np.arange(24)
OPENING = 20.0 + 60 * ((HOURS >= 8) & (HOURS < 18))
SUN = np.sin((HOURS - 5.5) / 13 * np.pi).clip(0)


def times(days):
    return pd.date_range("2025-01-06", periods=days * 24, freq=HOUR, tz=UTC)


def frame(**tables):
    index = times(len(next(iter(tables.values()))))
    return pd.DataFrame({name: np.ravel(each) for name, each in tables.items()}, index)


def wandering(days, lasts_h, seed):
    """Noise of unit variance that lasts."""
    values, kept = np.random.default_rng(seed).normal(size=days * 24), np.exp(-1 / lasts_h)
    for at in range(1, len(values)):
        values[at] = kept * values[at - 1] + np.sqrt(1 - kept**2) * values[at]
    return values.reshape(days, 24)
