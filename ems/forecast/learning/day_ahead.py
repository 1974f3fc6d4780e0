"""A whole day from the days before it: such a day's usual course, plus a few weighted hints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.forecast.learning.days import SATURDAY, Ints, smoothed
from ems.forecast.learning.regression import robust_ridge
from ems.model.arrays import Floats

HINTS = {
    "the usual course itself": 0.0,
    "all recent days": 0.0,
    "such days over a longer time": 0.0,
    "the last such day": 0.1,
    "this day of the week": 0.2,
    "yesterday's surprise at this hour": 0.1,
    "yesterday's surprise in proportion": 0.2,
    "the last hours' surprise": 0.1,
    "the last step's surprise, fading": 0.7,
}
"""With the weight that each has before anything is learnt."""

_RECENT_DAYS = 7.0  # half-lives
_LONGER_DAYS = 28.0
_LAST_DAYS = 0.5
_FIT_DAYS = 56.0
_FADES_IN_H = 3.0
_PRIOR_DAYS = 2.0
_STAND_IN = 1e-9  # the weight of other days, which count only where there is no such day


@dataclass(frozen=True)
class DayAhead:
    weights: Floats
    """Of the `HINTS`."""
    expected: Floats
    """What those weights make of each day of the table."""

    @staticmethod
    def fit(table: Floats, weekdays: Ints) -> DayAhead:
        """The table's last day is the one to come, and is empty."""
        days = np.arange(len(table))
        usual, hints = _ingredients(table, weekdays, days)
        surprise = table - usual
        known = np.isfinite(surprise)
        ages = np.broadcast_to((days[-1] - days)[:, None], table.shape)[known]
        prior, prior_weight = np.array([*HINTS.values()]), _PRIOR_DAYS * table.shape[1]
        weights = robust_ridge(
            hints[:, known], surprise[known], 0.5 ** (ages / _FIT_DAYS), prior, prior_weight
        )
        return DayAhead(weights, _combined(usual, hints, weights))

    def predict(self, table: Floats, weekdays: Ints, day: int) -> Floats:
        """From the rows before `day`."""
        usual, hints = _ingredients(table[: day + 1], weekdays, np.array([day - 1, day]))
        return np.asarray(_combined(usual, hints, self.weights)[-1])


def _combined(usual: Floats, hints: Floats, weights: Floats) -> Floats:
    return np.asarray(np.maximum(usual + np.tensordot(weights, hints, 1), 0.0))


def _ingredients(table: Floats, weekdays: Ints, days: Ints) -> tuple[Floats, Floats]:
    """The usual course and the hints of consecutive days, each from earlier days alone."""
    known = np.isfinite(table)
    values, counts = np.where(known, table, 0.0), known.astype(float)
    ages = days[:, None] - np.arange(len(table))
    own, others = weekdays[days, None], weekdays[: len(table)]
    is_alike = (own >= SATURDAY) == (others >= SATURDAY)

    def mean(half_life_days: float, among: Floats | float = 1.0) -> Floats:
        weights = (ages > 0) * 0.5 ** (np.abs(ages) / half_life_days) * (among + _STAND_IN)
        sums, totals = weights @ values, weights @ counts
        with np.errstate(invalid="ignore"):
            any_hour = sums.sum(axis=1, keepdims=True) / totals.sum(axis=1, keepdims=True)
            return np.asarray(np.where(totals > 0, sums / totals, any_hour))

    usual, longer = mean(_RECENT_DAYS, is_alike), mean(_LONGER_DAYS, is_alike)
    surprise = _day_before(np.nan_to_num(table[days] - usual))
    level = _day_before(np.nan_to_num((table[days] + usual) / 2)).sum(axis=1, keepdims=True)
    share = surprise.sum(axis=1, keepdims=True) / np.where(level > 0, level, np.inf)
    hours = np.arange(table.shape[1]) * 24 / table.shape[1]
    hints = [
        usual,
        mean(_RECENT_DAYS) - usual,
        longer - usual,
        smoothed(mean(_LAST_DAYS, is_alike) - usual, 0.5),
        smoothed(mean(_LONGER_DAYS, own == others) - longer, 0.5),
        smoothed(surprise, 1.0),
        usual * share,
        smoothed(surprise, 3.0)[:, -1:] * np.ones_like(hours),
        surprise[:, -1:] * np.exp(-hours / _FADES_IN_H),
    ]
    return usual, np.nan_to_num(np.array(hints))


def _day_before(rows: Floats) -> Floats:
    return np.concatenate([np.zeros_like(rows[:1]), rows[:-1]])
