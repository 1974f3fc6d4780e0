"""Solution of a problem without curves or smooth relations, as one mixed-integer program."""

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
from ems.planning.search import GRACE_S, Outcome, prefer_continuation
from ems.planning.verification import TOLERANCE, is_verified

_TARGET_GAP = 0.5  # of the tolerance, which is judged before the plan is known
_MILP_TIME = 0.9


def program_of(problem: Problem, pairs: Ints | None = None) -> Program:
    """The problem's linear part, with an extra binary for the direction of each of `pairs`."""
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
    incumbent: Solution | None,
    deadline: Deadline,
) -> Outcome:
    """Either/or rules get their binaries only if the optimum without them flows both ways."""
    grace = Deadline(deadline.at + GRACE_S)
    found, bound, continuation = [incumbent] if incumbent else [], -math.inf, None
    with contextlib.suppress(OutOfTime):
        if (root := solve_lp(program_of(problem), grace)) is None:
            return Outcome(incumbent, math.inf)
        bound, target_gap = root.bound, _TARGET_GAP * tolerance(root.z)
        pairs = problem.pairs[(problem.upper[problem.pairs] > 0).all(axis=1)]
        attempts = (pairs[:0], pairs)[int(_flows_both_ways(problem, root.z)) :]
        if _is_plan(problem, z := problem.on_curves(root.z)):
            found, attempts = [*found, Solution(z, problem.objective(z))], ()
        for enforced in attempts:
            program = program_of(problem, enforced)
            try:
                result = solve_milp(program, target_gap, deadline.share(_MILP_TIME))
            except OutOfTime:
                result = solve_milp(program, math.inf, deadline if found else grace)
            if result is None:
                return Outcome(incumbent, math.inf)
            bound, x = max(bound, result.bound), result.z[: problem.size]
            if len(enforced) or not _flows_both_ways(problem, x):
                found += _with_binaries_fixed(problem, x, grace)
                break
        if running is not None and found:
            start = np.where(np.isnan(running), found[-1].x, running)
            continuation = Ipopt(problem, running).polish(start, deadline, is_near=True)
    best = min([*found, *filter(None, [continuation])], key=lambda each: each.cost, default=None)
    return Outcome(prefer_continuation(continuation, best, bound, tolerance), bound)


def _is_plan(problem: Problem, x: Floats) -> bool:
    """Whether the relaxation's optimum keeps every rule exactly, so that no search is needed."""
    is_whole = np.isin(x[problem.is_switch], (0, 1)).all()
    return bool(is_whole and not x[problem.pairs].min(axis=1).any() and is_verified(problem, x))


def _flows_both_ways(problem: Problem, x: Floats) -> bool:
    return bool((x[problem.pairs].min(axis=1) > TOLERANCE).any())


def _with_binaries_fixed(problem: Problem, x: Floats, deadline: Deadline) -> list[Solution]:
    """Re-solve with the binaries fixed: a switch at 0.999999 lets a large flow leak past."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[problem.is_switch] = upper[problem.is_switch] = np.round(x[problem.is_switch])
    upper[problem.pairs[np.arange(len(problem.pairs)), x[problem.pairs].argmin(axis=1)]] = 0
    result = solve_lp(program_of(replace(problem, lower=lower, upper=upper)), deadline)
    points = (problem.on_curves(each) for each in ([result.z] if result else []) + [x])
    return [Solution(z, problem.objective(z)) for z in points if is_verified(problem, z)][:1]
