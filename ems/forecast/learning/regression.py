"""Robust ridge regression."""

from __future__ import annotations

import numpy as np

from ems.model.arrays import Floats

_ROUNDS = 6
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
