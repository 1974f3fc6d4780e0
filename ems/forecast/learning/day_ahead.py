"""The day-ahead forecast: a baseline profile for the day type, plus a regression on features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.forecast.learning.days import SATURDAY, Ints, smoothed
from ems.forecast.learning.regression import robust_ridge
from ems.model.arrays import Floats

FEATURES = {
    "baseline profile": 0.0,
    "all recent days": 0.0,
    "same day type, long term": 0.0,
    "last day of the same type": 0.1,
    "this day of the week": 0.2,
    "yesterday's residual at this hour": 0.1,
    "yesterday's residual in proportion": 0.2,
    "the last hours' residual": 0.1,
    "the last step's residual, decaying": 0.7,
}
"""Each feature's prior weight. A residual is the measurement less the baseline profile."""

_RECENT_DAYS = 7.0  # half-lives
_LONGER_DAYS = 28.0
_LAST_DAYS = 0.5
_FIT_DAYS = 56.0
_DECAY_H = 3.0
_PRIOR_DAYS = 2.0
_OTHER_DAYS_WEIGHT = (
    1e-9  # the weight of other day types, which count only where this one has no data
)


@dataclass(frozen=True)
class DayAhead:
    weights: Floats
    """One for each of the `FEATURES`."""
    expected: Floats
    """The fitted values for each day of the table."""

    @staticmethod
    def fit(table: Floats, weekdays: Ints) -> DayAhead:
        """Fit the weights. The table's last row is the day to forecast, and is empty."""
        days = np.arange(len(table))
        baseline, features = _baseline_and_features(table, weekdays, days)
        residual = table - baseline
        known = np.isfinite(residual)
        ages = np.broadcast_to((days[-1] - days)[:, None], table.shape)[known]
        prior, prior_weight = np.array([*FEATURES.values()]), _PRIOR_DAYS * table.shape[1]
        weights = robust_ridge(
            features[:, known], residual[known], 0.5 ** (ages / _FIT_DAYS), prior, prior_weight
        )
        return DayAhead(weights, _combined(baseline, features, weights))

    def predict(self, table: Floats, weekdays: Ints, day: int) -> Floats:
        """The forecast of `day`, from the rows before it."""
        baseline, features = _baseline_and_features(
            table[: day + 1], weekdays, np.array([day - 1, day])
        )
        return np.asarray(_combined(baseline, features, self.weights)[-1])


def _combined(baseline: Floats, features: Floats, weights: Floats) -> Floats:
    return np.asarray(np.maximum(baseline + np.tensordot(weights, features, 1), 0.0))


def _baseline_and_features(table: Floats, weekdays: Ints, days: Ints) -> tuple[Floats, Floats]:
    """The baseline profile and the features of consecutive days, each from earlier days only."""
    known = np.isfinite(table)
    values, counts = np.where(known, table, 0.0), known.astype(float)
    ages = days[:, None] - np.arange(len(table))
    own, others = weekdays[days, None], weekdays[: len(table)]
    is_same_type = (own >= SATURDAY) == (others >= SATURDAY)

    def mean(half_life_days: float, among: Floats | float = 1.0) -> Floats:
        weights = (ages > 0) * 0.5 ** (np.abs(ages) / half_life_days) * (among + _OTHER_DAYS_WEIGHT)
        sums, totals = weights @ values, weights @ counts
        with np.errstate(invalid="ignore"):
            any_hour = sums.sum(axis=1, keepdims=True) / totals.sum(axis=1, keepdims=True)
            return np.asarray(np.where(totals > 0, sums / totals, any_hour))

    baseline, longer = mean(_RECENT_DAYS, is_same_type), mean(_LONGER_DAYS, is_same_type)
    residual = _day_before(np.nan_to_num(table[days] - baseline))
    level = _day_before(np.nan_to_num((table[days] + baseline) / 2)).sum(axis=1, keepdims=True)
    share = residual.sum(axis=1, keepdims=True) / np.where(level > 0, level, np.inf)
    hours = np.arange(table.shape[1]) * 24 / table.shape[1]
    features = [
        baseline,
        mean(_RECENT_DAYS) - baseline,
        longer - baseline,
        smoothed(mean(_LAST_DAYS, is_same_type) - baseline, 0.5),
        smoothed(mean(_LONGER_DAYS, own == others) - longer, 0.5),
        smoothed(residual, 1.0),
        baseline * share,
        smoothed(residual, 3.0)[:, -1:] * np.ones_like(hours),
        residual[:, -1:] * np.exp(-hours / _DECAY_H),
    ]
    return baseline, np.nan_to_num(np.array(features))


def _day_before(rows: Floats) -> Floats:
    return np.concatenate([np.zeros_like(rows[:1]), rows[:-1]])
