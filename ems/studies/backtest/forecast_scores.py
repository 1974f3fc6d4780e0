"""Each day's forecast as made at its midnight, and how true its spread was."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from ems.forecast.learning.scoring import spread_scores
from ems.forecast.outlook import natures_of
from ems.studies.backtest.forecasts import PolicyForecasts
from ems.studies.backtest.replay_data import History, measured_series


def day_ahead_results(history: History) -> dict[str, Any]:
    """By series: `day_ahead` has the forecast of each step, and `forecast_spread` the scores."""
    forecasts, natures = PolicyForecasts(history), natures_of(history.site)
    days = [forecasts.day_ahead(start, end) for start, end in pairwise(history.midnights())]
    actual = history.between(history.start, history.end)
    day_ahead, spread = {}, {}
    for name in measured_series(history.site):
        day_ahead[name] = np.concatenate([day[name][0] for day in days]).tolist()
        spread[name] = spread_scores(
            np.concatenate([day[name][1] for day in days], axis=1),
            actual[name].to_numpy(dtype=float),
            daylight_only=natures[name].follows_sun,
        )
    return {"day_ahead": day_ahead, "forecast_spread": spread}
