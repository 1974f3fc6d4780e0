"""How much more a unit takes in than its site file says, as a function of its load.

    measured input = stated input(P) · correction(P)

The correction is a constant unless the data clearly show more. It holds its last value beyond the
loads that were seen, so the stated curve's shape stands wherever nothing is known.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander

from ems.fitting.estimate import (
    MAX_UNCERTAINTY,
    Evidence,
    NotEstimatedError,
    check_certain,
    check_plausible,
)
from ems.fitting.meters import HOUR
from ems.fitting.regression import (
    MIN_WINDOWS,
    Jackknife,
    best_lag,
    inliers,
    lagged,
    least_squares,
    window_sums,
)
from ems.model.arrays import Bools, Floats, Ints

_WINDOW = timedelta(minutes=30)
_WARM_UP = timedelta(minutes=10)
_RESOLUTIONS_PER_WINDOW = 4
_LIGHTEST_LOAD, _OVERLOAD = 0.02, 1.3  # of the rating
_MIN_SPAN = 0.2  # of the rating: loads that are closer together count as one
_MAX_DEGREE = 3
_WINDOWS_PER_TERM = 8
_MIN_BEND = 0.01  # a shape that moves the curve by less is not worth its terms
_BEND_CAUTION = 1.5  # several shapes are tried at several loads, so one may pass by chance
_NEVER_AN_OUTLIER = 0.05  # of a window's input
_NEVER_A_SPIKE = 0.3  # of a step's input
_MAX_REJECTED = 0.5


@dataclass(frozen=True)
class Operation:
    """A unit's consecutive steps. NaN is a gap."""

    points: Sequence[str]
    step: timedelta
    load_kw: Floats
    min_kw: float
    max_kw: float
    stated_kw: Floats
    """The input that the site file implies."""
    measured_kw: Floats
    is_counter: bool


@dataclass(frozen=True)
class Correction:
    coefficients: Jackknife
    mean: Jackknife
    """Over the data, weighted by energy."""
    evidence: Evidence
    loads_kw: Floats
    """Of the steps that it rests on."""
    is_one_load: bool

    @property
    def has_shape(self) -> bool:
        return len(self.coefficients.value) > 1

    def at(self, load_kw: Floats) -> Jackknife:
        return _evaluated(self.coefficients, load_kw, self.evidence.load_range_kw)


def fit_correction(unit: Operation, *, may_bend: bool) -> Correction:
    """Raises NotEstimatedError."""
    steady_kw = np.where(_is_steady(unit), unit.stated_kw, np.nan)
    lag = best_lag(steady_kw, unit.measured_kw) if unit.is_counter else 0.0
    rows = np.flatnonzero(np.isfinite(lagged(steady_kw, lag) + unit.measured_kw))
    step_h, length = unit.step / HOUR, math.ceil(_WINDOW / unit.step)
    _check_enough(len(rows), length, step_h)
    rows_kept, length, resolution_kw = _screened(unit, lagged(steady_kw, lag), rows, length)

    load_kw = lagged(unit.load_kw, lag)
    low_kw, high_kw = np.quantile(load_kw[rows_kept], [0.03, 0.97]).tolist()
    is_narrow = high_kw - low_kw < _MIN_SPAN * unit.max_kw
    degree = min(_MAX_DEGREE, max(len(rows_kept) // length // _WINDOWS_PER_TERM - 1, 0))
    shapes = _shapes(unit.load_kw, (low_kw, high_kw), degree if may_bend and not is_narrow else 0)
    terms = window_sums(lagged(shapes * steady_kw[:, np.newaxis], lag)[rows_kept], length)
    measured = window_sums(unit.measured_kw[rows_kept], length)
    # With these weights a constant correction is the ratio of the two energies.
    weights = terms[:, 0] ** -0.5
    allowed = np.maximum(_NEVER_AN_OUTLIER * terms[:, 0], 1.5 * resolution_kw)
    is_good = inliers(terms * weights[:, np.newaxis], measured * weights, allowed * weights)
    used = rows_kept[np.repeat(is_good, length)[: len(rows_kept)]]
    _check_consistent(len(used), len(rows), unit.points)
    _check_enough(len(used), length, step_h)

    weighted = (terms * weights[:, np.newaxis])[is_good], (measured * weights)[is_good]
    coefficients = _simplest_fit(*weighted, (low_kw, high_kw))
    totals = terms[is_good].sum(axis=0)[: len(coefficients.value)]
    mean = Jackknife(coefficients.runs @ totals / totals[0])
    check_certain(float(mean.uncertainty / mean.value))
    evidence = Evidence(len(used) * step_h, (len(rows) - len(used)) * step_h, (low_kw, high_kw))
    return Correction(coefficients, mean, evidence, load_kw[used], is_narrow)


def _is_steady(unit: Operation) -> Bools:
    """Running, and neither warming up nor in a step that holds a start or a stop."""
    is_off = unit.load_kw < max(_LIGHTEST_LOAD * unit.max_kw, 0.8 * unit.min_kw)
    after = math.ceil(_WARM_UP / unit.step)
    is_near_off = np.convolve(is_off, np.ones(after + 2))[1 : len(is_off) + 1] > 0
    return np.asarray(
        ~is_near_off & (unit.load_kw <= _OVERLOAD * unit.max_kw) & (unit.stated_kw > 0)
    )


def _screened(
    unit: Operation, stated_kw: Floats, rows: Ints, length: int
) -> tuple[Ints, int, float]:
    """The rows without spikes and dead meters, a window's length, and the input's resolution."""
    stated_kw, measured_kw = stated_kw[rows], unit.measured_kw[rows]
    if not (measured_kw > 0).any():
        check_plausible(0.0, unit.points)
    resolution_kw = _resolution_kw(stated_kw, measured_kw, unit.is_counter)
    typical_kw = min(np.mean(stated_kw), np.mean(np.clip(measured_kw, 0, None)))
    if (measured_kw > 0).mean() > 0.9:
        typical_kw = np.median(measured_kw)
    length = max(length, math.ceil(_RESOLUTIONS_PER_WINDOW * resolution_kw / typical_kw))
    _check_enough(len(rows), length, unit.step / HOUR)
    ratios = window_sums(measured_kw, length) / window_sums(stated_kw, length)
    ratio = float(np.median(ratios[ratios > 0])) if (ratios > 0).any() else 0.0
    check_plausible(ratio, unit.points)
    is_live = np.repeat(ratios > ratio / 2, length)[: len(rows)]
    allowed_kw = np.maximum(3 * resolution_kw, _NEVER_A_SPIKE * ratio * stated_kw)
    is_kept = is_live & (np.abs(measured_kw - ratio * stated_kw) <= allowed_kw)
    # A coarse input cannot expose a wild output, but the output's own neighbours can.
    usual_kw = np.median(sliding_window_view(np.pad(stated_kw, 1, mode="edge"), 3), axis=1)
    is_coarse = resolution_kw > _NEVER_A_SPIKE * ratio * usual_kw
    is_kept &= ~is_coarse | (np.abs(stated_kw - usual_kw) <= _NEVER_A_SPIKE * usual_kw)
    _check_consistent(int(is_kept.sum()), len(rows), unit.points)
    return rows[is_kept], length, resolution_kw


def _resolution_kw(stated_kw: Floats, measured_kw: Floats, is_counter: bool) -> float:
    """How far a healthy meter may be off in one step.

    A counter's rounding is made up for in the next step, so leaving it out would bias the sum.
    """
    is_counting = measured_kw > 0
    tick_kw = float(np.quantile(measured_kw[is_counting], 0.75))
    if is_counting.mean() < 0.9:
        return tick_kw
    errors_kw = np.abs(measured_kw - np.median(measured_kw / stated_kw) * stated_kw)
    gaps_kw = np.diff(np.unique(measured_kw.round(2)))
    digit_kw = gaps_kw.min() if is_counter and len(gaps_kw) else 0.0
    return min(tick_kw, float(max(np.quantile(errors_kw, 0.9), digit_kw)))


def _simplest_fit(terms: Floats, measured: Floats, range_kw: tuple[float, float]) -> Jackknife:
    """More terms are taken only if they move the curve by more than they are uncertain."""
    loads_kw = np.linspace(*range_kw, 9)
    best = least_squares(terms[:, :1], measured)
    for count in range(2, terms.shape[1] + 1):
        candidate = least_squares(terms[:, :count], measured)
        curve = _evaluated(candidate, loads_kw, range_kw)
        bend = Jackknife(curve.runs - _evaluated(best, loads_kw, range_kw).runs)
        is_known = (curve.uncertainty < MAX_UNCERTAINTY * curve.value).all()
        if is_known and (np.abs(bend.value) > _MIN_BEND + _BEND_CAUTION * bend.uncertainty).any():
            best = candidate
    return best


def _shapes(load_kw: Floats, range_kw: tuple[float, float], degree: int) -> Floats:
    return np.asarray(legvander(np.interp(load_kw, range_kw, (-1, 1)), degree))


def _evaluated(
    coefficients: Jackknife, load_kw: Floats, range_kw: tuple[float, float]
) -> Jackknife:
    return Jackknife(coefficients.runs @ _shapes(load_kw, range_kw, len(coefficients.value) - 1).T)


def _check_enough(steps: int, length: int, step_h: float) -> None:
    if steps < MIN_WINDOWS * length:
        raise NotEstimatedError(
            f"too little data: {steps * step_h:.1f} h of steady running, "
            f"and these meters need {MIN_WINDOWS * length * step_h:.1f} h"
        )


def _check_consistent(kept: int, steps: int, points: Sequence[str]) -> None:
    if kept < (1 - _MAX_REJECTED) * steps:
        raise NotEstimatedError(f"{' and '.join(points)} disagree for most of the time")
