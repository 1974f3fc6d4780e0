"""Robust ridge regression."""

from __future__ import annotations

import numpy as np

from ems.model.arrays import Floats

_ROUNDS = 6
_STANDARD_ERRORS = (0.5, 2.0)  # of a gain that begins to count, and of one that counts fully
_SQUARED_BELOW = 0.25  # of the mean error: larger errors count by their size, not by its square


def robust_ridge(
    features: Floats, target: Floats, weights: Floats, prior: Floats, prior_weight: float
) -> Floats:
    """The coefficients of the features (one row each) that minimise the Huber loss.

    They are shrunk towards `prior`, which counts as `prior_weight` samples. The result does not
    depend on the unit of the data.
    """
    coefficients, total = prior, weights.sum()
    residual = target - prior @ features
    if not total or not (scale := float(weights @ np.abs(residual)) / total):
        return prior
    penalty = prior_weight * scale * np.eye(len(prior))
    for _ in range(_ROUNDS):
        errors = np.abs(target - coefficients @ features)
        weighted = features * (weights / np.maximum(errors, _SQUARED_BELOW * scale))
        coefficients = prior + np.linalg.solve(weighted @ features.T + penalty, weighted @ residual)
    return coefficients


def proven_share(
    features: Floats, basic: int, target: Floats, memory: Floats, prior: Floats, prior_weight: float
) -> float:
    """How far to trust the features after the first `basic`, from 0 to 1.

    Features and target are tables of days. Each day is forecast with and without those features,
    by a fit to the days that its row of `memory` weighs. They are trusted fully once their gain is
    well beyond chance.
    """
    known = np.isfinite(target)
    by_day = np.where(known, features, 0.0).transpose(1, 0, 2)
    rest = np.where(known, target - np.tensordot(prior, features, 1), 0.0)[:, :, None]
    grams = np.tensordot(memory, by_day @ by_day.transpose(0, 2, 1), 1)
    moments = np.tensordot(memory, by_day @ rest, 1)
    if not (penalty := prior_weight * float((rest**2).sum()) / max(known.sum(), 1)):
        return 0.0
    errors = []
    for count in (basic, len(features)):
        gram = grams[:, :count, :count] + penalty * np.eye(count)
        fitted = by_day[:, :count].transpose(0, 2, 1) @ np.linalg.solve(gram, moments[:, :count])
        errors.append(np.abs(rest - fitted).sum(axis=(1, 2)))
    return float(proven(errors[0] - errors[1], memory)[-1])


def proven(daily_gains: Floats, memory: Floats) -> Floats:
    """For each row of `memory`: from 0 for gains that may be chance, to 1 for those beyond it."""
    chance = np.sqrt(memory**2 @ daily_gains**2)
    ratio = np.divide(memory @ daily_gains, chance, out=np.zeros_like(chance), where=chance > 0)
    return np.asarray(np.interp(ratio, _STANDARD_ERRORS, (0, 1)))
