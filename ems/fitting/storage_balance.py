"""Fits a store's energy balance to the changes of its level.

    Δ level = a · stated energy stored − b · stated energy drawn − q · level · Δt

All are in percent of the stated capacity, so a = b = 1 for a store that matches its site file.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ems.devices.parts.storage import Storage
from ems.fitting.estimate import Comparison, Evidence, NotEstimatedError, check_plausible
from ems.fitting.meters import HOUR
from ems.fitting.regression import (
    MIN_WINDOWS,
    Jackknife,
    best_lag,
    inliers,
    lagged,
    least_deviations,
    least_squares,
    window_sums,
)
from ems.model.arrays import Bools, Floats

LEAK_TOLERANCE = 0.05
_LEAK_SCALE_PER_H = 0.01  # tolerances are a share of at least this: 5% of it is 1.2% a day
_WINDOW = timedelta(hours=1)
_MIN_MOVED_PERCENT = 50.0  # each way
_OVERLOAD = 1.5
_RESTING_PERCENT_PER_H, _MIN_REST_H = 2.0, 4.0  # self-discharge shows only at rest
_MIXED_SHARE = 0.15
_LEAK_CAUTION = 2.0  # any loss that the steps hide looks like self-discharge
_MIN_JUMP_PERCENT, _MAX_JUMP_PERCENT = 1.5, 20.0


@dataclass(frozen=True)
class Balance:
    charge_gain: Jackknife
    """a"""
    discharge_gain: Jackknife
    """b"""
    leak_per_h: Comparison
    """q"""
    jumps: int
    unexplained: float
    """The net size of the jumps that are left out, as a share of the energy stored."""
    charge_efficiency: float
    """As stated, at the powers that it ran at."""
    discharge_efficiency: float
    evidence: Evidence


def fit_balance(
    device: Storage, power_kw: Floats, level_percent: Floats, step: timedelta, points: Sequence[str]
) -> Balance:
    """Raises NotEstimatedError."""
    step_h, length = step / HOUR, math.ceil(_WINDOW / step)
    flows = _flows_percent(device, power_kw, step_h)
    change = np.diff(level_percent, append=np.nan)
    lag = best_lag(flows[:, 0] + flows[:, 1], change)
    blur = _blur(flows[:, 0] + flows[:, 1], lag)
    flows = lagged(np.where(_reverses(power_kw)[:, np.newaxis], np.nan, flows), lag)
    terms = np.column_stack([flows[:, :2], -(level_percent + change / 2) * step_h, *blur])
    rows = np.flatnonzero(np.isfinite(terms.sum(axis=1)))
    _check_enough(terms[rows], length, step_h)

    rough = least_deviations(window_sums(terms[rows], length), window_sums(change[rows], length))
    for gain in rough[:2]:
        check_plausible(gain, points)
    errors = change[rows] - terms[rows] @ rough
    # Rounding shows in the steps in which the level moves, and must not be taken for a jump.
    rounding = float(np.quantile(np.abs(errors[change[rows] != 0]), 0.75))
    is_jump = np.abs(errors) > max(_MIN_JUMP_PERCENT, 3 * rounding)
    smooth = rows[~is_jump]
    allowed = max(_MIN_JUMP_PERCENT, 2 * rounding)
    is_good = inliers(
        window_sums(terms[smooth], length), window_sums(change[smooth], length), allowed
    )
    used = smooth[np.repeat(is_good, length)[: len(smooth)]]
    _check_enough(terms[used], length, step_h)

    jumps, stated_leak = _jumps(errors, is_jump), device.self_discharge_per_h
    sums, changes = window_sums(terms[used], length), window_sums(change[used], length)
    # Jumps that keep going one way correct a BMS's drift: that energy really was lost or gained.
    if is_drift := abs(jumps.sum()) > 2 * math.sqrt((jumps**2).sum()):
        steps = window_sums(np.ones(len(used)), length)
        drift = jumps.sum() * len(used) / len(rows)
        changes = _with_drift(sums, changes, steps, drift, stated_leak)
    is_resting = np.abs(terms[used, :2]).sum(axis=1) < _RESTING_PERCENT_PER_H * step_h
    has_rested = is_resting.sum() * step_h >= _MIN_REST_H
    runs, leak = _coefficients(sums, changes, stated_leak, has_rested)
    for gain in runs[0, :2]:
        check_plausible(gain, points)
    if not (runs[:, :2] > 0).all():  # all of its charging or discharging is in one block of time
        raise NotEstimatedError("too little data: it has not been through enough cycles")
    stored, drawn, taken, given = np.abs(flows[used]).sum(axis=0).tolist()
    loads_kw, levels = np.nanquantile(power_kw[used], [0.01, 0.99]), level_percent[used]
    evidence = Evidence(
        len(used) * step_h,
        (len(rows) - len(used)) * step_h,
        (float(loads_kw[0]), float(loads_kw[1])),
        (float(np.quantile(levels, 0.01)), float(np.quantile(levels, 0.99))),
    )
    return Balance(
        Jackknife(runs[:, 0]),
        Jackknife(runs[:, 1]),
        leak,
        len(jumps),
        0.0 if is_drift else abs(float(jumps.sum())) / stored,
        stored / taken,
        given / drawn,
        evidence,
    )


def _flows_percent(device: Storage, power_kw: Floats, step_h: float) -> Floats:
    """By step: stored, drawn (negative), taken from the bus, and given to it."""
    is_possible = np.abs(power_kw) <= _OVERLOAD * max(device.max_charge_kw, device.max_discharge_kw)
    known_kw = np.where(is_possible, power_kw, 0.0)
    taken_kw, given_kw = np.maximum(-known_kw, 0), np.maximum(known_kw, 0)
    into, out_of = (
        curve.over(max_kw).value(np.minimum(kw, max_kw))
        for curve, kw, max_kw in (
            (device.charge_efficiency, taken_kw, device.max_charge_kw),
            (device.discharge_efficiency, given_kw, device.max_discharge_kw),
        )
    )
    flows_kw = np.column_stack([taken_kw * into, -given_kw / out_of, taken_kw, given_kw])
    return np.where(is_possible[:, np.newaxis], flows_kw * step_h * 100 / device.full_kwh, np.nan)


def _reverses(power_kw: Floats) -> Bools:
    """Steps that seem to hold both charging and discharging, whose losses their mean hides."""
    padded = np.pad(power_kw, 1, constant_values=np.nan)
    before, after = padded[:-2], padded[2:]
    nearest_kw = np.minimum(np.abs(power_kw - before), np.abs(power_kw - after))
    is_between = (power_kw - before) * (after - power_kw) > 0
    is_mixed = is_between & (nearest_kw > _MIXED_SHARE * np.abs(after - before))
    return np.asarray((before * after < 0) & is_mixed)


def _blur(net_flow: Floats, lag: float) -> list[Floats]:
    """A mean level also depends on when in its step the energy moved. This term takes that up."""
    if lag in (0, 1):
        return []
    return [np.nan_to_num(np.diff(lagged(net_flow, lag), 2, prepend=np.nan, append=np.nan))]


def _jumps(errors: Floats, is_jump: Bools) -> Floats:
    """Each run of such steps is one. A bad reading comes back at once, and so is none."""
    begins = np.flatnonzero(np.diff(is_jump, prepend=False) & is_jump)
    sizes = np.add.reduceat(errors * is_jump, begins) if len(begins) else np.zeros(0)
    return sizes[(np.abs(sizes) > _MIN_JUMP_PERCENT) & (np.abs(sizes) < _MAX_JUMP_PERCENT)]


def _with_drift(terms: Floats, change: Floats, steps: Floats, drift: float, leak: float) -> Floats:
    """A BMS drifts with time or with the energy moved. The one that fits better is taken."""
    others, moved = np.delete(terms, 2, axis=1), np.abs(terms[:, :2]).sum(axis=1)

    def error(corrected: Floats) -> float:
        rest = corrected - leak * terms[:, 2]
        return float(np.square(rest - others @ least_squares(others, rest).value).sum())

    corrected: list[Floats] = [change + drift * each / each.sum() for each in (steps, moved)]
    return min(corrected, key=error)


def _coefficients(
    terms: Floats, change: Floats, stated: float, has_rested: bool
) -> tuple[Floats, Comparison]:
    """Self-discharge looks like other losses, so it stays as stated unless that is ruled out."""
    runs = least_squares(terms, change).runs
    found = Jackknife(-np.expm1(-runs[:, 2]))
    uncertainty, scale = _LEAK_CAUTION * float(found.uncertainty), max(stated, _LEAK_SCALE_PER_H)
    leak = Comparison(
        stated, max(float(found.value), 0.0), uncertainty if has_rested else math.inf, scale
    )
    if leak.differs(LEAK_TOLERANCE) and leak.fitted:
        return runs, leak
    held = 0.0 if leak.differs(LEAK_TOLERANCE) else -math.log1p(-stated)
    return least_squares(np.delete(terms, 2, axis=1), change - held * terms[:, 2]).runs, leak


def _check_enough(terms: Floats, length: int, step_h: float) -> None:
    stored, drawn = np.abs(terms[:, :2]).sum(axis=0)
    if len(terms) < 2 * MIN_WINDOWS * length or min(stored, drawn) < _MIN_MOVED_PERCENT:
        raise NotEstimatedError(
            f"too little data: in {len(terms) * step_h:.1f} h it charged {stored:.0f}% and "
            f"discharged {drawn:.0f}% of its capacity, and it takes "
            f"{2 * MIN_WINDOWS * length * step_h:.0f} h and {_MIN_MOVED_PERCENT:.0f}% each way"
        )
