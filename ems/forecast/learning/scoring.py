"""Day-ahead forecast errors, beside those of persistence, and how true their spread is."""

from __future__ import annotations

from datetime import timedelta, tzinfo

import numpy as np
import pandas as pd

from ems.forecast.learning.days import DAY, Days, clock_steps
from ems.model.arrays import Floats

FORECASTERS = ("ems", "yesterday", "last_week")
QUANTILES = np.array([0.1, 0.5, 0.9])
_DAYLIGHT_SHARE = 0.01  # of the highest power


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


def quantiles(forecast: Floats, errors: Floats) -> Floats:
    """A row for each of the `QUANTILES` of equally likely scenarios."""
    return np.asarray(forecast + np.quantile(errors, QUANTILES, axis=0, method="hazen"))


def spread_scores(
    predicted: Floats, actual: Floats, *, daylight_only: bool = False
) -> dict[str, float | None]:
    """The share of steps within the central 80% range, and the mean pinball loss.

    `predicted` is from `quantiles`. Nights would flatter a forecast of the sun.
    """
    counted = np.isfinite(predicted).all(axis=0) & np.isfinite(actual)
    if daylight_only and counted.any():
        counted &= np.maximum(actual, predicted[1]) > _DAYLIGHT_SHARE * actual[counted].max()
    if not counted.any():
        return {"coverage_80": None, "pinball_loss": None}
    above = (actual - predicted)[:, counted]
    rounding = 1e-6 * np.abs(actual[counted]).max()
    losses = above * (QUANTILES[:, None] - (above < 0))
    return {
        "coverage_80": float(((above[0] >= -rounding) & (above[-1] <= rounding)).mean()),
        "pinball_loss": float(losses.mean()),
    }
