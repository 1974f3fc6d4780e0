"""The part of a forecast's error that could have been expected."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.forecast.learning.days import Ints, fading, smoothed
from ems.model.arrays import Bools, Floats

_USUAL_DAYS = 56.0  # a half-life
_PRIOR_DAYS = 5.0
_TINY = 1e-9


@dataclass(frozen=True)
class Bias:
    """A mean error by time of day, and a share of the forecast's departure from a usual day.

    A forecast that goes by yesterday's sun departs too far, and one from the weather does not.
    """

    usual_kw: Floats
    """A flattened table of the past days and those ahead."""
    mean_kw: Floats
    """By time of day."""
    share: float
    """From 0 to 1: how much of a departure has not come true."""

    @staticmethod
    def of(measured: Floats, expected: Floats, day_types: Bools) -> Bias:
        """`day_types` runs on beyond the tables, over the days ahead."""
        count, known = len(measured), np.isfinite(measured)
        is_alike = day_types[:, None] == day_types
        weights = (fading(np.arange(len(day_types)), _USUAL_DAYS) * (is_alike + _TINY))[:, :count]
        with np.errstate(invalid="ignore"):
            usual_kw = weights @ np.where(known, measured, 0) / (weights @ known)
        both = np.array([measured - expected, expected - usual_kw[:count]])
        known = np.isfinite(both[0] + both[1])
        errors, departures = np.where(known, both, 0)
        # By whole days, as a day's errors go together and storage cares for their sum.
        days = known.mean(axis=1).sum() + _PRIOR_DAYS
        error, departure = errors.sum(axis=1), departures.sum(axis=1)
        departure = (departure - departure.sum() / days) * known.any(axis=1)
        doubt = _PRIOR_DAYS * (error @ error) / days + _TINY
        spread = departure @ departure + doubt
        # A departure counts only as far as it has shown its worth beyond a standard error.
        standard_error = np.sqrt(error @ error / days / spread)
        share = float(np.clip(-departure @ error / spread + standard_error, 0, 1))
        mean_kw = (errors + share * departures).sum(axis=0) / (known.sum(axis=0) + _PRIOR_DAYS)
        return Bias(usual_kw.ravel(), smoothed(mean_kw[None], 0.5)[0], share)

    def expected_error_kw(self, forecast_kw: Floats, cells: Ints) -> Floats:
        departure_kw = np.nan_to_num(forecast_kw - self.usual_kw[cells])
        return np.asarray(self.mean_kw[cells % len(self.mean_kw)] - self.share * departure_kw)
