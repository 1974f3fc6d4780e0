"""The one fit that the learner uses."""

from __future__ import annotations

import numpy as np

from ems.model.arrays import Floats

_ROUNDS = 6
_SQUARED_BELOW = 0.25  # of the mean error: larger errors count by their size, not by its square


def robust_ridge(
    terms: Floats, wanted: Floats, weights: Floats, prior: Floats, prior_weight: float
) -> Floats:
    """The factors of the terms (one row each) with the least Huber loss.

    They are drawn towards `prior` as if `prior_weight` samples had shown that. Nothing depends on
    the unit of the data.
    """
    factors, total = prior, weights.sum()
    left = wanted - prior @ terms
    if not total or not (size := float(weights @ np.abs(left)) / total):
        return prior
    pull = prior_weight * size * np.eye(len(prior))
    for _ in range(_ROUNDS):
        errors = np.abs(wanted - factors @ terms)
        weighted = terms * (weights / np.maximum(errors, _SQUARED_BELOW * size))
        factors = prior + np.linalg.solve(weighted @ terms.T + pull, weighted @ left)
    return factors
