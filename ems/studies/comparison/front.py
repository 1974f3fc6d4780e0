"""The trade-off between two objectives, by dichotomic search over weighted sums.

The weights that make two neighbouring points equally good find the plan that lies farthest below
the line between them, if there is one. The widest hole in the curve is tried first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ems.errors import EmsError
from ems.site.operation import Objective
from ems.studies.comparison.study import Progress
from ems.studies.comparison.totals import Totals

Minimise = Callable[[dict[Objective, float]], Totals]

_ROUNDING = 1e-6  # of an objective's size: the solvers' own precision
_TIE_BREAK = 1e-3  # the other objective's weight at an end, each counted over its range
_MAX_TRIES_PER_POINT = 3


@dataclass(frozen=True, eq=False)
class Point:
    first: float
    second: float
    totals: Totals


def trace_front(
    minimise: Minimise,
    between: tuple[Objective, Objective],
    max_points: int,
    gap: float,
    progress: Progress,
) -> list[Point]:
    """From the least of the first objective to the least of the second.

    There is a single point if one plan is the best by both, to within the `gap`.
    """
    search = _Search(minimise, between, max(gap, _ROUNDING), progress)
    points = search.ends()
    tried: set[tuple[Point, Point]] = set()
    while len(points) < max_points and len(tried) < _MAX_TRIES_PER_POINT * max_points:
        holes = [pair for pair in pairwise(points) if pair not in tried]
        if not holes:
            break
        left, right = hole = max(holes, key=lambda pair: _width(pair, points))
        tried.add(hole)
        points = search.merge(points, search.at_rate(exchange_rate(left, right)))
    return points


@dataclass(frozen=True)
class _Search:
    minimise: Minimise
    between: tuple[Objective, Objective]
    gap: float
    progress: Progress

    def ends(self) -> list[Point]:
        left, right = (self._solve({objective: 1.0}) for objective in self.between)
        if len(ends := self.merge([left], right)) == 1:
            return ends
        # Of the plans that are equally good by one objective, an end is the best by the other.
        rate = exchange_rate(*ends)
        leaning = self.at_rate(rate * _TIE_BREAK), self.at_rate(rate / _TIE_BREAK)
        left, right = (
            near if _is_as_good(near, end, _ROUNDING) else end
            for near, end in zip(leaning, ends, strict=True)
        )
        return self.merge([left], right)

    def at_rate(self, rate: float) -> Point:
        """The best plan if one unit of the second objective is worth `rate` of the first."""
        first, second = self.between
        return self._solve({first: 1 / (1 + rate), second: rate / (1 + rate)})

    def merge(self, points: Sequence[Point], found: Point) -> list[Point]:
        """The points in order, without any that another beats or repeats."""
        kept = [each for each in points if not _is_as_good(found, each, _ROUNDING)]
        is_known = any(
            _is_as_good(each, found, _ROUNDING)
            or (_is_as_good(each, found, self.gap) and _is_as_good(found, each, self.gap))
            for each in points
        )
        merged = sorted(points if is_known else [*kept, found], key=lambda each: each.first)
        for candidate in merged:
            if all(_is_as_good(candidate, each, self.gap) for each in merged):
                return [candidate]
        return merged

    def _solve(self, weights: dict[Objective, float]) -> Point:
        mix = " + ".join(f"{weight:.4g} × {name}" for name, weight in weights.items())
        self.progress(f"Minimising {mix}")
        totals = self.minimise(weights)
        first, second = (totals.by_objective(name) for name in self.between)
        if first is None or second is None:
            raise EmsError(f"there is no plan that minimises {mix}: {totals.message}")
        return Point(first, second, totals)


def _is_as_good(point: Point, other: Point, share: float) -> bool:
    """By both objectives, if so small a share of each is disregarded."""
    pairs = (point.first, other.first), (point.second, other.second)
    return all(mine <= theirs + share * max(abs(theirs), 1.0) for mine, theirs in pairs)


def exchange_rate(left: Point, right: Point) -> float:
    """How much of the first objective each unit saved of the second takes."""
    return (right.first - left.first) / (left.second - right.second)


def _width(hole: tuple[Point, Point], points: Sequence[Point]) -> float:
    """With each objective counted over its range, as on a plot."""
    left, right = hole
    return math.hypot(
        (right.first - left.first) / (points[-1].first - points[0].first),
        (left.second - right.second) / (points[0].second - points[-1].second),
    )
