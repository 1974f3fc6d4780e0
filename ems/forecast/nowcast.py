"""Corrects the next hours of a forecast towards the present measurements."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

DECAY_TIME = timedelta(hours=1)
_ROUNDING_KW = 0.02


def corrected(
    forecast: pd.DataFrame, now: datetime, present_kw: Mapping[str, float]
) -> pd.DataFrame:
    """Add the present error to the forecast, decaying exponentially."""
    ahead = (pd.DatetimeIndex(forecast.index) - now) / DECAY_TIME
    decay = np.exp(-np.maximum(np.asarray(ahead, dtype=float), 0))
    columns = {}
    for name in present_kw.keys() & set(forecast.columns):
        values = forecast[name].to_numpy(dtype=float)
        if abs(error_kw := present_kw[name] - values[0]) > _ROUNDING_KW:
            # An error shrinks with its series, so that a bright evening brings no sun at night.
            size = np.minimum(values / values[0], 1.0) if values[0] > 0 else 1.0
            columns[name] = np.maximum(values + error_kw * decay * size, 0.0)
    return forecast.assign(**columns)
