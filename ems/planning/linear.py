"""A problem without curves or smooth relations, which is one mixed-integer program."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ems.model.arrays import Floats, Ints
from ems.planning.deadline import Deadline, OutOfTime
from ems.planning.highs import Program, solve_lp, solve_milp
from ems.planning.ipopt import Ipopt, Solution
from ems.planning.problem import Problem
from ems.planning.search import GRACE_S, Outcome, keep_among_equals
from ems.planning.verification import TOLERANCE, is_verified

_AIM = 0.5  # of the tolerance, which is judged before the plan is known
_MILP_TIME = 0.9


def program_of(problem: Problem, pairs: Ints | None = None) -> Program:
    """Its linear part, with a further switch to say which side of each of `pairs` may flow."""
    pairs = problem.pairs[:0] if pairs is None else pairs
    count, maximum = len(pairs), problem.upper[pairs]
    flows = (
        problem.matrix[:0]
        if not count
        else sparse.eye_array(problem.size, format="csr")[pairs.T.ravel()]
    )
    sides = sparse.vstack([sparse.diags_array(-maximum[:, 0]), sparse.diags_array(maximum[:, 1])])
    return Program(
        cost=np.append(problem.cost, np.zeros(count)),
        offset=problem.cost_offset,
        matrix=sparse.block_array([[problem.matrix, None], [flows, sides]], format="csc"),
        limit=np.concatenate([problem.limit, np.zeros(count), maximum[:, 1]]),
        is_equality=np.append(problem.is_equality, np.zeros(2 * count, dtype=bool)),
        lower=np.append(problem.lower, np.zeros(count)),
        upper=np.append(problem.upper, np.ones(count)),
        is_integer=np.append(problem.is_switch, np.ones(count, dtype=bool)),
    )


def solve_linear(
    problem: Problem,
    tolerance: Callable[[Floats], float],
    running: Floats | None,
    known: Solution | None,
    deadline: Deadline,
) -> Outcome:
    """Either/or rules get their switches only if the optimum without them flows both ways."""
    grace = Deadline(deadline.at + GRACE_S)
    found, bound, kept = [known] if known else [], -math.inf, None
    with contextlib.suppress(OutOfTime):
        if (root := solve_lp(program_of(problem), grace)) is None:
            return Outcome(known, math.inf)
        bound, aim = root.bound, _AIM * tolerance(root.z)
        pairs = problem.pairs[(problem.upper[problem.pairs] > 0).all(axis=1)]
        for guarded in (pairs[:0], pairs)[int(_flows_both_ways(problem, root.z)) :]:
            program = program_of(problem, guarded)
            try:
                answer = solve_milp(program, aim, deadline.share(_MILP_TIME))
            except OutOfTime:
                answer = solve_milp(program, math.inf, deadline if found else grace)
            if answer is None:
                return Outcome(known, math.inf)
            bound, x = max(bound, answer.bound), answer.z[: problem.size]
            if len(guarded) or not _flows_both_ways(problem, x):
                found += _settled(problem, x, grace)
                break
        if running is not None and found:
            start = np.where(np.isnan(running), found[-1].x, running)
            kept = Ipopt(problem, running).finish(start, deadline, is_near=True)
    best = min([*found, *filter(None, [kept])], key=lambda each: each.cost, default=None)
    return Outcome(keep_among_equals(kept, best, bound, tolerance), bound)


def _flows_both_ways(problem: Problem, x: Floats) -> bool:
    return bool((x[problem.pairs].min(axis=1) > TOLERANCE).any())


def _settled(problem: Problem, x: Floats, deadline: Deadline) -> list[Solution]:
    """Solved again with every choice fixed: a switch at 0.999999 lets a large flow leak past."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[problem.is_switch] = upper[problem.is_switch] = np.round(x[problem.is_switch])
    upper[problem.pairs[np.arange(len(problem.pairs)), x[problem.pairs].argmin(axis=1)]] = 0
    answer = solve_lp(program_of(replace(problem, lower=lower, upper=upper)), deadline)
    points = (problem.on_curves(each) for each in ([answer.z] if answer else []) + [x])
    return [Solution(z, problem.objective(z)) for z in points if is_verified(problem, z)][:1]
