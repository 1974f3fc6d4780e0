"""Searching a problem with smooth relations, which HiGHS can see only through linear stand-ins."""

from __future__ import annotations

import math
from collections.abc import Callable

from ems.model.arrays import Floats
from ems.model.model import Model
from ems.planning.deadline import Deadline
from ems.planning.ipopt import Solution
from ems.planning.problem import Problem
from ems.planning.search import Outcome, Search


def relaxation(model: Model, problem: Problem) -> Problem:
    """Every true solution is one of these, so its bound holds."""
    return problem.with_expressions(model.smooth.implied, is_equality=False)


def approximation(model: Model, problem: Problem) -> Problem:
    """Nearer to the truth than the relaxation, but on either side of it."""
    return relaxation(model, problem).with_expressions(model.smooth.approximate, is_equality=True)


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
    """The plan is chosen on the approximation, and only the relaxation's bound is reported."""
    if model.smooth.approximate:
        guided = Search(problem, approximation(model, problem), tolerance, running, known)
        known, running = guided.run(deadline.share(0.7)).best, None
        if known and not wants_bound:
            return Outcome(known, -math.inf)
    return Search(problem, relaxation(model, problem), tolerance, running, known).run(deadline)
