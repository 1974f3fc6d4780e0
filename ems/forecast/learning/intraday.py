"""The intraday correction: the rest of today, adjusted by today's forecast errors so far."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.forecast.learning.days import smoothed
from ems.forecast.learning.regression import robust_ridge
from ems.model.arrays import Floats

_LEADS_H = (0.25, 0.5, 1, 2, 4, 8, 16)
_TRAINING_DAYS = 28
_RECENT_H = 2.0
_PRIOR_DECAY_H = 3.0
_PRIOR_DAYS = 0.6
_MAX_SPREADS = 3.0  # an error at hours that have never had one says little about other hours
_TINY = 1e-9


@dataclass(frozen=True)
class Intraday:
    spread: Floats
    """The mean absolute error by time of day, so that no PV correction reaches into the night."""
    leads: Floats
    """The lead times, in steps."""
    weights: Floats
    """For each lead time: the weights of the last error and of the recent errors."""

    @staticmethod
    def fit(errors: Floats) -> Intraday:
        """Fit to `errors`: measured less forecast, for the days before today."""
        errors, slots = errors[-_TRAINING_DAYS:], errors.shape[1]
        known = np.isfinite(errors)
        sizes = np.abs(np.nan_to_num(errors)).sum(axis=0, keepdims=True)
        counts = known.sum(axis=0, keepdims=True).astype(float)
        spread = (smoothed(sizes, 0.5) / np.maximum(smoothed(counts, 0.5), _TINY))[0] + _TINY
        # Errors that all come from a day or two say little about how long the next will last.
        size = np.abs(errors[known])
        rarity = len(size) * float(size @ size) / size.sum() ** 2 if size.any() else 1.0
        leads = sorted({max(round(hours * slots / 24), 1) for hours in _LEADS_H})
        recent, weights = _recent_error(errors, spread), []
        for lead in leads:
            both = known[:, :-lead] & known[:, lead:]
            features = _features(
                errors[:, :-lead], recent[:, :-lead], spread[:-lead], spread[lead:]
            )
            prior = np.array([np.exp(-lead * 24 / slots / _PRIOR_DECAY_H), 0.0])
            later = errors[:, lead:][both]
            weights.append(
                robust_ridge(
                    features[:, both],
                    later,
                    np.ones(len(later)),
                    prior,
                    _PRIOR_DAYS * slots * rarity,
                )
            )
        # An error decays; it neither grows nor predicts its opposite.
        decaying = np.array(weights).clip(min=[0, -np.inf])
        decaying /= np.maximum(decaying.sum(axis=1, keepdims=True), 1.0)
        return Intraday(spread, np.array(leads, dtype=float), decaying)

    def completed(self, measured: Floats, expected: Floats) -> Floats:
        """Today's measurements, followed by the corrected forecast."""
        errors = measured - expected
        day = np.where(np.isfinite(errors), measured, expected)
        if len(seen := np.flatnonzero(np.isfinite(errors))):
            last, spread = seen[-1], self.spread
            recent = _recent_error(errors[None], spread)[0, last]
            features = _features(errors[last], recent, spread[last], spread[last + 1 :])
            leads = np.arange(1, len(day) - last)
            weights = np.array([np.interp(leads, self.leads, each) for each in self.weights.T])
            day[last + 1 :] += (weights * features).sum(axis=0)
        return np.asarray(np.maximum(day, 0.0))


def _features(error: Floats, recent: Floats, spread: Floats, later_spread: Floats) -> Floats:
    return np.array([error * np.minimum(later_spread / spread, 1.0), recent * later_spread])


def _recent_error(errors: Floats, spread: Floats) -> Floats:
    """The exponentially weighted mean error up to each step, in multiples of `spread`."""
    slots = errors.shape[1]
    ages = np.arange(slots) - np.arange(slots)[:, None]
    weights = (ages >= 0) * np.exp(-np.abs(ages) * 24 / slots / _RECENT_H)
    # The mean spread keeps an error at a quiet hour from being blown up.
    scale = (np.isfinite(errors) * spread) @ weights + spread.mean() * slots / 24
    return np.asarray((np.nan_to_num(errors) @ weights / scale).clip(-_MAX_SPREADS, _MAX_SPREADS))
