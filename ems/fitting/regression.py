"""Least squares on sums over windows of time, with outliers left out and a jackknife's errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.model.arrays import Bools, Floats

MIN_WINDOWS = 6
_BLOCKS = 10
_REWEIGHTINGS = 30
_OUTLIER_SIGMAS = 4.0
_SIGMA_PER_MAD = 1.4826
_LAGS = (0.0, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class Jackknife:
    """Values from all of the data, and again with each block of time left out.

    Whole blocks go because a plant's errors last: the weather, the gas, a BMS's drift.
    """

    runs: Floats
    """The first row is from all of the data."""

    @property
    def value(self) -> Floats:
        return np.asarray(self.runs[0])

    @property
    def uncertainty(self) -> Floats:
        """Half of the 95% interval."""
        from scipy.special import stdtrit  # not at the daemon's start

        degrees = len(self.runs) - 2
        return np.asarray(stdtrit(degrees, 0.975) * np.sqrt(degrees) * self.runs[1:].std(axis=0))


def least_squares(terms: Floats, measured: Floats) -> Jackknife:
    """The coefficients of the columns of `terms`."""
    rows = np.arange(len(measured))
    blocks = np.array_split(rows, min(_BLOCKS, len(rows)))
    chosen = [rows, *(np.delete(rows, block) for block in blocks)]
    return Jackknife(np.array([_solve(terms[each], measured[each]) for each in chosen]))


def least_deviations(terms: Floats, measured: Floats) -> Floats:
    """The coefficients with the least absolute error, which outliers hardly move."""
    weights, floor = np.ones(len(measured)), 1e-4 * np.abs(terms).mean() + 1e-12
    for _ in range(_REWEIGHTINGS):
        coefficients = _solve(terms * weights[:, np.newaxis], measured * weights)
        weights = np.maximum(np.abs(measured - terms @ coefficients), floor) ** -0.5
    return coefficients


def inliers(terms: Floats, measured: Floats, always_allowed: Floats | float) -> Bools:
    errors = np.abs(measured - terms @ least_deviations(terms, measured))
    usual = _OUTLIER_SIGMAS * _SIGMA_PER_MAD * np.median(errors)
    return np.asarray(errors <= np.maximum(usual, always_allowed))


def window_sums(values: Floats, steps: int) -> Floats:
    """Sums of that many rows each. A last window of fewer rows is kept."""
    if not len(values):
        return values
    return np.add.reduceat(values, np.arange(0, len(values), steps), axis=0)


def lagged(flows: Floats, lag: float) -> Floats:
    """Each row, blended with that share of the next."""
    if not lag:
        return flows
    following = np.concatenate([flows[1:], flows[:1] * np.nan])
    return following if lag == 1 else (1 - lag) * flows + lag * following


def best_lag(expected: Floats, change: Floats) -> float:
    """Which steps' flows the change of a counter or a state of charge belongs to.

    0 if it was read at each step's start, 0.5 if it is the step's mean, and 1 if it was read at the
    end. Files rarely say, and the wrong guess would blur every change of load.
    """
    is_known = np.isfinite(lagged(expected, 0.5) + change)
    if not is_known.any():
        return 0.0
    measured = change[is_known]
    largest = np.quantile(np.abs(measured), 0.9) or np.inf  # an outlier counts no more than this

    def error(lag: float) -> float:
        terms = lagged(expected, lag)[is_known, np.newaxis]
        squares = (measured - terms @ least_deviations(terms, measured)) ** 2
        return float(np.minimum(squares, largest**2).sum())

    return min(_LAGS, key=error)


def _solve(terms: Floats, measured: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(terms, measured, rcond=None)[0])
