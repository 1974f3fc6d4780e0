"""The rest of today, corrected by how today has differed from its forecast so far."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.forecast.learning.days import smoothed
from ems.forecast.learning.regression import robust_ridge
from ems.model.arrays import Floats

_LEADS_H = (0.25, 0.5, 1, 2, 4, 8, 16)
_LEARNS_FROM_DAYS = 28
_RECENT_H = 2.0
_PRIOR_FADES_IN_H = 3.0
_PRIOR_DAYS = 1.0
_MAX_SPREADS = 3.0  # an error at hours that have never had one says little about other hours
_TINY = 1e-9


@dataclass(frozen=True)
class Intraday:
    spread: Floats
    """The error's usual size by time of day, so that a bright evening brings no sun at night."""
    leads: Floats
    """In steps."""
    weights: Floats
    """For each lead: of the last error, and of the recent ones."""

    @staticmethod
    def fit(errors: Floats) -> Intraday:
        """`errors` are measured less forecast, for the days before today."""
        errors, slots = errors[-_LEARNS_FROM_DAYS:], errors.shape[1]
        known = np.isfinite(errors)
        sizes = np.abs(np.nan_to_num(errors)).sum(axis=0, keepdims=True)
        counts = known.sum(axis=0, keepdims=True).astype(float)
        spread = (smoothed(sizes, 0.5) / np.maximum(smoothed(counts, 0.5), _TINY))[0] + _TINY
        leads = sorted({max(round(hours * slots / 24), 1) for hours in _LEADS_H})
        recent, weights = _recent(errors, spread), []
        for lead in leads:
            both = known[:, :-lead] & known[:, lead:]
            terms = _terms(errors[:, :-lead], recent[:, :-lead], spread[:-lead], spread[lead:])
            prior = np.array([np.exp(-lead * 24 / slots / _PRIOR_FADES_IN_H), 0.0])
            later = errors[:, lead:][both]
            weights.append(
                robust_ridge(terms[:, both], later, np.ones(len(later)), prior, _PRIOR_DAYS * slots)
            )
        # An error fades; it is no sign of its opposite.
        fading = np.array(weights).clip(min=[0, -np.inf])
        return Intraday(spread, np.array(leads, dtype=float), fading)

    def completed(self, measured: Floats, expected: Floats) -> Floats:
        """Today as measured, and as now expected after the last measurement."""
        errors = measured - expected
        day = np.where(np.isfinite(errors), measured, expected)
        if len(seen := np.flatnonzero(np.isfinite(errors))):
            last, spread = seen[-1], self.spread
            recent = _recent(errors[None], spread)[0, last]
            terms = _terms(errors[last], recent, spread[last], spread[last + 1 :])
            leads = np.arange(1, len(day) - last)
            weights = np.array([np.interp(leads, self.leads, each) for each in self.weights.T])
            day[last + 1 :] += (weights * terms).sum(axis=0)
        return np.asarray(np.maximum(day, 0.0))


def _terms(error: Floats, recent: Floats, spread: Floats, later_spread: Floats) -> Floats:
    return np.array([error * np.minimum(later_spread / spread, 1.0), recent * later_spread])


def _recent(errors: Floats, spread: Floats) -> Floats:
    """The errors of the hours up to each step, in multiples of their usual size."""
    slots = errors.shape[1]
    ages = np.arange(slots) - np.arange(slots)[:, None]
    weights = (ages >= 0) * np.exp(-np.abs(ages) * 24 / slots / _RECENT_H)
    # The mean spread keeps an error at a quiet hour from being blown up.
    usual = (np.isfinite(errors) * spread) @ weights + spread.mean() * slots / 24
    return np.asarray((np.nan_to_num(errors) @ weights / usual).clip(-_MAX_SPREADS, _MAX_SPREADS))
