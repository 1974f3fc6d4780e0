"""Day-ahead forecast errors, beside those of two persistence forecasts."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np
import pandas as pd

from ems.forecast.learning.days import DAY, Days, clock_steps
from ems.forecast.learning.learner import Learner

FORECASTERS = ("ems", "yesterday", "last_week")


def day_ahead(
    learner: Learner, history: pd.DataFrame, midnights: Sequence[datetime]
) -> pd.DataFrame:
    """Each day as forecast at its midnight."""
    days = [learner.forecast(history, start, end) for start, end in pairwise(midnights)]
    return pd.concat(days).reindex(columns=history.columns)


def mean_errors(
    history: pd.DataFrame, forecast: pd.DataFrame, zone: tzinfo, step: timedelta
) -> dict[str, dict[str, float | None]]:
    """Mean absolute errors by series and forecaster, over the steps that all of them cover.

    While the history is too short for `last_week`, the others are scored without it.
    """
    times = pd.DatetimeIndex(history.index)
    first, last = (times[at].astimezone(zone).date() for at in (0, -1))
    days = Days(first - 7 * DAY, (last - first).days + 8, step)
    cells, errors = days.cells(clock_steps(times, zone, step)), {}
    for name in history.columns:
        actual = history[name].to_numpy(dtype=float)
        by_clock = days.table(cells, actual).ravel()
        predictions = [forecast[name].reindex(times).to_numpy(dtype=float)]
        predictions += [by_clock[cells - back * days.slots] for back in (1, 7)]
        deviations = np.abs(np.array(predictions) - actual)
        is_scored = (np.isfinite(deviations) & np.isfinite(deviations[0])).any(axis=1)
        shared = np.isfinite(deviations[is_scored]).all(axis=0)
        errors[name] = {
            forecaster: float(deviation[shared].mean()) if scored and shared.any() else None
            for forecaster, deviation, scored in zip(
                FORECASTERS, deviations, is_scored, strict=True
            )
        }
    return errors
