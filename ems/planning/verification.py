"""Verification of every plan against the exact equations."""

from __future__ import annotations

import numpy as np

from ems.model.arrays import Floats
from ems.planning.problem import Problem

TOLERANCE = 1e-5
"""In each relation's own unit, mostly kW or kWh."""
_RELATIVE_TOLERANCE = 1e-9  # of the terms' size: on a site of 1 GW, rounding alone nears 1e-5 kW


def is_verified(problem: Problem, x: Floats) -> bool:
    """Whether x meets every bound, relation, curve, load flow, switch and either/or rule."""
    excess = problem.matrix @ x - problem.limit
    residuals = [
        np.where(problem.is_equality, np.abs(excess), excess)
        - _RELATIVE_TOLERANCE * (abs(problem.matrix) @ np.abs(x)),
        problem.lower - x,
        x - problem.upper,
        np.abs(x - np.round(x))[problem.is_switch],
        x[problem.pairs].min(axis=1),
        *(np.abs(x[link.y] - link.curve.value(x[link.x])) for link in problem.curves),
    ]
    for relation in problem.relations:
        residual = relation.residual(np, *(x[each] for each in relation.inputs))
        residuals.append(np.abs(residual) if relation.is_equality else residual)
    return all(
        (each_residual <= TOLERANCE).all() for each_residual in residuals
    )  # false for NaN, too
