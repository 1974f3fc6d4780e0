"""The Pareto front of two objectives, by dichotomic search over weighted sums.

The weights that make two neighbouring points equally good find the plan that lies farthest below
the line between them, if there is one. The widest segment of the front is tried first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

from ems.errors import EmsError
from ems.site.operation import Objective
from ems.site.schema import Site
from ems.studies.comparison.study import Period, Progress, Study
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
    """The front, from the first objective's minimum to the second's.

    There is a single point if one plan is the best by both, to within the `gap`.
    """
    search = _Search(minimise, between, max(gap, _ROUNDING), progress)
    points = search.ends()
    tried: set[tuple[Point, Point]] = set()
    while len(points) < max_points and len(tried) < _MAX_TRIES_PER_POINT * max_points:
        segments = [pair for pair in pairwise(points) if pair not in tried]
        if not segments:
            break
        left, right = segment = max(segments, key=lambda pair: _width(pair, points))
        tried.add(segment)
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
        tie_broken = self.at_rate(rate * _TIE_BREAK), self.at_rate(rate / _TIE_BREAK)
        left, right = (
            near if _is_as_good(near, end, _ROUNDING) else end
            for near, end in zip(tie_broken, ends, strict=True)
        )
        return self.merge([left], right)

    def at_rate(self, rate: float) -> Point:
        """The best plan if one unit of the second objective is worth `rate` of the first."""
        first, second = self.between
        return self._solve({first: 1 / (1 + rate), second: rate / (1 + rate)})

    def merge(self, points: Sequence[Point], found: Point) -> list[Point]:
        """The points with `found` added, in order, without dominated or duplicate ones."""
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


def _is_as_good(point: Point, other: Point, tolerance: float) -> bool:
    """Weak dominance in both objectives, within a relative tolerance."""
    pairs = (point.first, other.first), (point.second, other.second)
    return all(mine <= theirs + tolerance * max(abs(theirs), 1.0) for mine, theirs in pairs)


def exchange_rate(left: Point, right: Point) -> float:
    """The increase in the first objective per unit saved of the second."""
    return (right.first - left.first) / (left.second - right.second)


def _width(segment: tuple[Point, Point], points: Sequence[Point]) -> float:
    """The distance between two points, with each objective normalised by its range."""
    left, right = segment
    return math.hypot(
        (right.first - left.first) / (points[-1].first - points[0].first),
        (left.second - right.second) / (points[0].second - points[-1].second),
    )


@dataclass(frozen=True)
class Tradeoff:
    site: Site
    between: tuple[Objective, Objective]
    days_per_year: dict[str, float]
    """Empty unless the totals are a year's."""
    points: list[Point]

    def summary(self) -> dict[str, Any]:
        return {
            "currency": self.site.currency,
            "days_per_year": self.days_per_year,
            "between": list(self.between),
            "points": [asdict(point.totals) for point in self.points],
        }


def find_tradeoff(
    site: Site,
    period: Period,
    between: tuple[Objective, Objective],
    max_points: int,
    progress: Progress,
) -> Tradeoff:
    study = Study(site, period, between)
    points = trace_front(study.minimise, between, max_points, site.planning.gap, progress)
    return Tradeoff(site, between, study.days_per_year, points)
