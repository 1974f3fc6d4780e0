"""The day-ahead forecast: a baseline profile for the day type, plus a regression on features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.forecast.learning.days import SATURDAY, Ints, fading, smoothed
from ems.forecast.learning.persistence import Persistence
from ems.forecast.learning.regression import proven_share, robust_ridge
from ems.model.arrays import Bools, Floats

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
TEMPERATURE_FEATURES = tuple(
    f"{kind} degrees {when}"
    for kind in ("heating", "cooling")
    for when in ("now", "now, in proportion", "over the day", "yesterday")
)
"""Each is a departure from the days of the baseline profile, and has a prior weight of 0."""

_RECENT_DAYS = 7.0  # half-lives
_LONGER_DAYS = 28.0
_LAST_DAYS = 0.5
_FIT_DAYS = 56.0
_DECAY_H = 3.0
_PRIOR_DAYS = 2.0
_IDLE_SHARE = 0.05  # of the day's mean
_HEATING_BELOW_C, _COOLING_ABOVE_C = 16.0, 20.0
_DOUBLING_K = 10.0  # gives degrees the unit and the size of the other features
_LATEST = slice(len(FEATURES) - 2, len(FEATURES))
_OTHER_DAYS_WEIGHT = 1e-9  # other day types count only where this one has no data


@dataclass(frozen=True)
class DayAhead:
    weights: Floats
    """One for each of the `FEATURES`, and with a temperature for the `TEMPERATURE_FEATURES`."""
    persistence: Persistence
    expected: Floats
    """The fitted values for each day of the table."""
    expected_earlier: Floats
    """The same without the last hours before midnight, as a plan of the day before has them."""

    @staticmethod
    def fit(table: Floats, weekdays: Ints, air_c: Floats | None = None) -> DayAhead:
        """Fit the weights. The table's last row is the day to forecast, and is empty."""
        days = np.arange(len(table))
        baseline, features = _baseline_and_features(table, weekdays, days, air_c)
        weights = _fitted_weights(features, table - baseline)
        model = _combined(baseline, features, weights)
        features[_LATEST] = 0.0
        earlier = _combined(baseline, features, weights)
        persistence = Persistence.fit(model, table, weekdays)
        blends = (persistence.blended(each, table, weekdays) for each in (model, earlier))
        return DayAhead(weights, persistence, *blends)

    def predict(self, table: Floats, weekdays: Ints, day: int, air_c: Floats | None) -> Floats:
        """The forecast of `day`, from the rows before it."""
        baseline, features = _baseline_and_features(
            table[: day + 1], weekdays, np.array([day - 1, day]), air_c
        )
        model = _combined(baseline, features, self.weights)[-1]
        return self.persistence.blended_day(model, table, weekdays, day)


def _fitted_weights(features: Floats, residual: Floats) -> Floats:
    """Temperature counts only as far as it would have helped on the days so far."""
    days, known, basic = np.arange(len(residual)), np.isfinite(residual), len(FEATURES)
    recency = np.broadcast_to(0.5 ** (days[::-1, None] / _FIT_DAYS), residual.shape)[known]
    prior, prior_weight = np.zeros(len(features)), _PRIOR_DAYS * residual.shape[1]
    prior[:basic] = [*FEATURES.values()]

    def fitted(count: int) -> Floats:
        own = robust_ridge(
            features[:count, known], residual[known], recency, prior[:count], prior_weight
        )
        return np.append(own, prior[count:])

    if len(features) == basic:
        return fitted(basic)
    share = proven_share(features, basic, residual, fading(days, _FIT_DAYS), prior, prior_weight)
    parts = ((1 - share, basic), (share, len(features)))
    return np.asarray(sum(part * fitted(count) for part, count in parts if part))


def _combined(baseline: Floats, features: Floats, weights: Floats) -> Floats:
    return np.asarray(np.maximum(baseline + np.tensordot(weights, features, 1), 0.0))


def _baseline_and_features(
    table: Floats, weekdays: Ints, days: Ints, air_c: Floats | None
) -> tuple[Floats, Floats]:
    """The baseline profile and the features of consecutive days, each from earlier days only."""
    known = np.isfinite(table)
    values, counts = np.where(known, table, 0.0), known.astype(float)
    ages = np.maximum(days[:, None] - np.arange(len(table)), 0)
    own, others = weekdays[days, None], weekdays[: len(table)]
    is_same_type = (own >= SATURDAY) == (others >= SATURDAY)

    def weights_of(half_life_days: float, among: Floats | float) -> Floats:
        by_age = 0.5 ** (np.arange(len(table)) / half_life_days)
        by_age[0] = 0.0
        return np.asarray(by_age[ages] * (among + _OTHER_DAYS_WEIGHT))

    def mean(half_life_days: float, among: Floats | float = 1.0) -> Floats:
        weights = weights_of(half_life_days, among)
        sums, totals = weights @ values, weights @ counts
        with np.errstate(invalid="ignore"):
            any_hour = sums.sum(axis=1, keepdims=True) / totals.sum(axis=1, keepdims=True)
            return np.asarray(np.where(totals > 0, sums / totals, any_hour))

    baseline, longer = mean(_RECENT_DAYS, is_same_type), mean(_LONGER_DAYS, is_same_type)
    residual = _day_before(_or_zero(table[days] - baseline))
    level = _day_before(_or_zero((table[days] + baseline) / 2)).sum(axis=1, keepdims=True)
    share = residual.sum(axis=1, keepdims=True) / np.where(level > 0, level, np.inf)
    hours = np.arange(table.shape[1]) * 24 / table.shape[1]
    recent = mean(_RECENT_DAYS)
    features = [
        baseline,
        recent - baseline,
        longer - baseline,
        smoothed(mean(_LAST_DAYS, is_same_type) - baseline, 0.5),
        smoothed(mean(_LONGER_DAYS, own == others) - longer, 0.5),
        smoothed(residual, 1.0),
        baseline * share,
        smoothed(residual, 3.0)[:, -1:] * np.ones_like(hours),
        residual[:, -1:] * np.exp(-hours / _DECAY_H),
    ]
    # Smoothing must not carry the sun, or a day shift's load, into hours that never have any.
    with np.errstate(invalid="ignore"):
        is_active = np.fmin(recent / (_IDLE_SHARE * recent.mean(axis=1, keepdims=True)), 1.0)
    features[2:] = [each * is_active for each in features[2:]]
    if air_c is not None:
        weights = weights_of(_RECENT_DAYS, is_same_type)
        features += _temperature_features(air_c[: len(table)], days, weights, known, baseline)
    return baseline, _or_zero(np.array(features))


def _temperature_features(
    air_c: Floats, days: Ints, weights: Floats, known: Bools, baseline: Floats
) -> list[Floats]:
    known = known & np.isfinite(air_c)
    level, features = baseline.mean(axis=1, keepdims=True), []
    for degrees in (_HEATING_BELOW_C - air_c, air_c - _COOLING_ABOVE_C):
        size = np.maximum(degrees, 0.0) / _DOUBLING_K
        with np.errstate(invalid="ignore"):
            usual = weights @ np.where(known, size, 0.0) / (weights @ known)
        excess = smoothed(_or_zero(size[days] - usual), 1.0)
        daily = excess.mean(axis=1, keepdims=True)
        features += [level * excess, baseline * excess, baseline * daily]
        features.append(baseline * _day_before((excess + daily) / 2))
    return features


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def _day_before(rows: Floats) -> Floats:
    return np.concatenate([np.zeros_like(rows[:1]), rows[:-1]])
