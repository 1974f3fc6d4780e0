"""Polyhedral envelopes that are guaranteed to enclose a curve.

Where a curve bends one way only, it stays inside the triangle of a chord and the tangents at the
chord's ends. The hull of a row of such triangles touches the curve at both ends of any interval, so
cutting an interval at a point removes all error at that point.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ems.model.arrays import Floats, Ints
from ems.model.curves import Curve
from ems.planning.ragged import ranges

_TRIANGLES = 16
_SAMPLES = 2000


@lru_cache(maxsize=256)
def _breakpoints(curve: Curve) -> Floats:
    """The knots, and points between them spaced so that each triangle is about as thick."""
    xs = np.linspace(0, curve.end, _SAMPLES + 1)
    slopes = curve.slope.value(xs)
    # Thickness goes with width² × bend; dividing by the slope measures it across the curve.
    steepness = np.hypot(curve.rated_ratio, (slopes[1:] + slopes[:-1]) / 2)
    effort = np.concatenate([[0], np.cumsum(np.sqrt(np.abs(np.diff(slopes)) / steepness) + 1e-12)])
    points = [curve.knots]
    for left, right in pairwise(np.interp(curve.knots, xs, effort)):
        count = int(np.ceil(_TRIANGLES * max((right - left) / effort[-1], 1.5 / len(curve.knots))))
        points.append(np.interp(np.linspace(left, right, count + 1)[1:-1], effort, xs))
    return np.unique(np.concatenate(points))


def corners(curve: Curve, lower: Floats, upper: Floats) -> tuple[Ints, Floats, Floats]:
    """Vertices whose hull encloses the curve over each interval: the interval's index, x and y."""
    grid = _breakpoints(curve)
    first = np.searchsorted(grid, lower, side="right")
    last = np.searchsorted(grid, upper, side="left")
    interval, segment = ranges(first, np.where(upper > lower, last - first + 1, 0))
    left = np.maximum(grid[segment - 1], lower[interval])
    right = np.minimum(grid[segment], upper[interval])
    apex_x, apex_y = _apexes(curve, left, right)

    # Other breakpoints lie on the line between two apexes, and so add nothing to the hull.
    is_wide = np.flatnonzero(upper > lower)
    ends_x = np.concatenate([lower, upper[is_wide]])
    return (
        np.concatenate([np.arange(len(lower)), is_wide, interval]),
        np.concatenate([ends_x, apex_x]),
        np.concatenate([curve.value(ends_x), apex_y]),
    )


def _apexes(curve: Curve, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The intersection of the tangents at both ends."""
    left_y, left_slope, right_slope = curve.value(left), *map(curve.slope.value, (left, right))
    width, turn = right - left, left_slope - right_slope
    above_right_tangent = curve.value(right) - left_y - right_slope * width
    run = np.divide(above_right_tangent, turn, out=width / 2, where=np.abs(turn) > 1e-12)
    run = run.clip(0, width)
    return left + run, left_y + left_slope * run
