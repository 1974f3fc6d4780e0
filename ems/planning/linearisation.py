"""The global method for any problem. HiGHS sees smooth relations through linear stand-ins."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ems.model.arrays import Floats
from ems.model.model import Model
from ems.planning.blocks import Blocks
from ems.planning.boxes import Boxes
from ems.planning.deadline import Deadline, OutOfTime
from ems.planning.ipopt import Solution
from ems.planning.linear import solve_linear
from ems.planning.master import Master
from ems.planning.problem import Problem
from ems.planning.search import Outcome, Search
from ems.planning.smooth import Tangents

_MAX_REFINEMENTS = 4
_MAX_ATTEMPTS = 2
_SMALL_MISS_KW = 1.0
_APPROXIMATION_GAP = 0.002
_GUIDED_TIME = 0.7  # the share of the time for finding a plan; the rest is for its bound


def search(
    model: Model,
    problem: Problem,
    tolerance: Callable[[Floats], float],
    running: Floats | None,
    known: Solution | None,
    deadline: Deadline,
    *,
    wants_bound: bool = True,
) -> Outcome:
    """The plan is chosen on an approximation, and only a relaxation's bound is reported."""
    if not problem.relations and not problem.curves:
        return solve_linear(problem, tolerance, running, known, deadline)
    if not problem.relations:
        return Search(problem, problem, tolerance, running, known).run(deadline)

    def roughly(x: Floats) -> float:
        """The approximation's own error would keep a tighter gap from ever closing."""
        return max(tolerance(x), _APPROXIMATION_GAP * problem.scale(x))

    outline = Linearisation(model, problem)
    for _ in range(_MAX_ATTEMPTS):
        outline.refine(lambda: outline.approximation, _SMALL_MISS_KW, math.inf, deadline)
        guided = Search(problem, outline.approximation, roughly, running, known)
        known = guided.run(deadline.share(_GUIDED_TIME)).best
        if known or guided.last_proposal is None:
            break
        outline.touch(guided.last_proposal)
    if known is None or not wants_bound:
        return Outcome(known, -math.inf)
    outline.touch(known.x)
    enough = known.cost - tolerance(known.x)
    outline.refine(lambda: outline.relaxation, _SMALL_MISS_KW / 10, enough, deadline)
    return Search(problem, outline.relaxation, tolerance, None, known).run(deadline)


class Linearisation:
    """Linear rows that every true solution meets, among them tangents of the convex relations."""

    def __init__(self, model: Model, problem: Problem) -> None:
        self._smooth = model.smooth
        self._tangents = Tangents([r for r in problem.relations if r.is_convex], problem.size)
        self.relaxation = problem.with_expressions(model.smooth.implied, is_equality=False)

    @property
    def approximation(self) -> Problem:
        """Nearer to the truth than the relaxation, but on either side of it."""
        return self.relaxation.with_expressions(self._smooth.approximate, is_equality=True)

    def touch(self, x: Floats, min_miss: float = -_SMALL_MISS_KW) -> bool:
        """Add the tangents at x of the relations that it misses, or nearly does."""
        rows, limit, misses = self._tangents.at(x)
        chosen = np.flatnonzero(misses > min_miss)
        self.relaxation = self.relaxation.with_rows(rows[chosen], limit[chosen], is_equality=False)
        return len(chosen) > 0

    def refine(
        self, current: Callable[[], Problem], min_miss: float, enough: float, deadline: Deadline
    ) -> None:
        """Add tangents where the linear optimum lies, until it is nearly true or dear `enough`."""
        with contextlib.suppress(OutOfTime):
            for _ in range(_MAX_REFINEMENTS):
                blocks = Blocks(current())
                mixed = Master(blocks, Boxes.whole(blocks)).mix(deadline.share(0.2))
                if mixed is None or mixed.bound >= enough or not self.touch(mixed.x, min_miss):
                    return
