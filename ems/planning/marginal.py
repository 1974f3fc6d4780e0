"""What one more kWh on each bus would cost in each step, with starts and stops left as planned.

The prices are the duals of the problem linearised at the plan, with every demand nudged upwards.
Ipopt's own duals would do where the plan has room, but are arbitrary wherever limits meet.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ems.model.arrays import Floats
from ems.model.model import Model
from ems.planning.deadline import Deadline
from ems.planning.highs import Program, solve_lp
from ems.planning.problem import Problem
from ems.planning.smooth import Tangents
from ems.site.buses import balance_name

_NUDGE_KW = 1e-2  # the program's unit: more than any slack that a solver leaves by rounding
_NEGLIGIBLE = 0.1  # nudges
_REACH = 1e3  # nudges: how far the linearisation is trusted
_UNOBTAINABLE = 1e6  # typical prices


def marginal_prices(model: Model, problem: Problem, x: Floats) -> dict[str, Floats]:
    """By column, per kWh, in the objective's unit. NaN where no more can be had at any price."""
    linear = problem.with_straight_curves(
        [link.curve.slope.value(x[link.x]) for link in problem.curves]
    )
    linear = _with_tangents(linear, x)
    is_pinned = problem.is_switch.copy()
    is_pinned[problem.pairs[x[problem.pairs][:, ::-1] > _NEGLIGIBLE * _NUDGE_KW]] = True
    for soft_constraint in model.soft_constraints:
        is_pinned[soft_constraint.amount.variables] = True

    def room(distance: Floats) -> Floats:
        nudges = np.minimum(distance / _NUDGE_KW, _REACH)
        return np.where(nudges < _NEGLIGIBLE, 0.0, nudges)

    down, up = room(x - problem.lower) * ~is_pinned, room(problem.upper - x) * ~is_pinned
    for node in model.nodes.values():  # a kW moves a voltage by far less than a nudge
        at = node.voltage_squared_pu.variables
        down[at], up[at] = (
            room((x - problem.lower)[at] * 1e3) / 1e3,
            room((problem.upper - x)[at] * 1e3) / 1e3,
        )
    for link in problem.curves:
        down[link.y] = up[link.y] = _REACH**2  # an output is limited through its input

    starts = np.cumsum([0, *(len(constraint.expression) for constraint in model.constraints)])
    first_row = dict(zip((each.name for each in model.constraints), starts, strict=False))
    steps = np.arange(len(model.horizon))
    balances = np.concatenate([first_row[balance_name(bus)] + steps for bus in model.flows])
    slack = room(linear.limit - linear.matrix @ x)
    limit = np.where(linear.is_equality, 0.0, np.where(slack < _REACH, slack, _REACH**2))
    limit[balances] = 1

    count, last_resort = len(balances), _UNOBTAINABLE * problem.typical_price
    imports = sparse.csc_array((np.ones(count), (balances, np.arange(count))), (len(limit), count))
    program = Program(
        cost=np.append(problem.cost, np.full(count, last_resort)),
        offset=0.0,
        matrix=sparse.hstack([linear.matrix.tocsc(), imports], format="csc"),
        limit=limit,
        is_equality=linear.is_equality,
        lower=np.append(-down, np.zeros(count)),
        upper=np.append(up, np.full(count, _REACH)),
        is_integer=np.zeros(problem.size + count, dtype=bool),
    )
    answer = solve_lp(program, Deadline())
    assert answer is not None  # the last resort alone meets every nudge
    duals = np.where(np.abs(answer.duals) < last_resort / 1e3, answer.duals, np.nan)
    prices = duals[balances].reshape(-1, len(steps)) / model.horizon.hours
    columns = {f"{bus}.marginal_price": each for bus, each in zip(model.flows, prices, strict=True)}
    return columns | {name: -duals[first_row[row] + steps] for name, row in model.valued.items()}


def _with_tangents(problem: Problem, x: Floats) -> Problem:
    """With each smooth relation as it is linearised at x."""
    if not problem.relations:
        return problem
    tangents = Tangents(problem.relations, problem.size)
    rows, limit, _ = tangents.at(x)
    for kind in (True, False):
        chosen = np.flatnonzero(tangents.is_equality == kind)
        problem = problem.with_rows(rows[chosen], limit[chosen], is_equality=kind)
    return problem
