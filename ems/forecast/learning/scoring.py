"""How good the day-ahead forecasts would have been, beside two that need no learning."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np
import pandas as pd

from ems.forecast.learning.days import DAY, Days
from ems.forecast.learning.learner import Learner

FORECASTERS = ("ems", "yesterday", "last_week")


def day_ahead(
    learner: Learner, history: pd.DataFrame, midnights: Sequence[datetime]
) -> pd.DataFrame:
    """Each day as it was forecast at its first moment."""
    days = [learner.forecast(history, start, end) for start, end in pairwise(midnights)]
    return pd.concat(days).reindex(columns=history.columns)


def mean_errors(
    history: pd.DataFrame, forecast: pd.DataFrame, zone: tzinfo, step: timedelta
) -> dict[str, dict[str, float | None]]:
    """By series and forecaster, over the steps for which all three forecasts exist.

    While the history is too short for `last_week`, the others are judged without it.
    """
    times = pd.DatetimeIndex(history.index)
    first, last = (times[at].astimezone(zone).date() for at in (0, -1))
    days = Days(first - 7 * DAY, (last - first).days + 8, zone, step)
    cells, errors = days.cells(times), {}
    for name in history.columns:
        actual = history[name].to_numpy(dtype=float)
        by_clock = days.table(cells, actual).ravel()
        guesses = [forecast[name].reindex(times).to_numpy(dtype=float)]
        guesses += [by_clock[cells - back * days.slots] for back in (1, 7)]
        misses = np.abs(np.array(guesses) - actual)
        is_judged = (np.isfinite(misses) & np.isfinite(misses[0])).any(axis=1)
        shared = np.isfinite(misses[is_judged]).all(axis=0)
        errors[name] = {
            forecaster: float(miss[shared].mean()) if judged and shared.any() else None
            for forecaster, miss, judged in zip(FORECASTERS, misses, is_judged, strict=True)
        }
    return errors
