"""When not everything can be met: concede as little as possible, the most important last."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ems.model.arrays import Floats
from ems.model.model import Model, Priority
from ems.planning.deadline import Deadline
from ems.planning.ipopt import Solution
from ems.planning.linearisation import search
from ems.planning.problem import Problem
from ems.planning.search import Outcome

Minimise = Callable[[Problem, Solution | None, Deadline], Outcome]

_PENALTY = 1e5  # typical prices for each kWh conceded, so that no saving is worth one
_LESSER = 1e-3  # of that on what comes later, so that a search cut short leaves a sensible plan
_NOTHING = 1e-6
_ROOM = 1e-4  # above the least concession, because Ipopt works from the inside
_CONCESSION_GAP = 0.01
_COST_GAP = 0.01  # cost only steers these searches; it is minimised properly afterwards


def cheapest_plan(
    model: Model, problem: Problem, minimise: Minimise, deadline: Deadline
) -> Outcome:
    """The cheapest plan that concedes nothing, or else no more in any step than it must."""
    amounts = _amounts_kwh(model, problem.size)
    strict = minimise(_forbidding(problem, list(amounts.values())), None, deadline)
    if strict.best:
        return strict

    # Allow one priority more at a time until there is a plan, then shrink those below it in turn.
    priorities = sorted(amounts)
    for count, priority in enumerate(priorities, 1):
        limited = _forbidding(problem, [amounts[each] for each in priorities[count:]])
        found = _minimise_violations(model, limited, amounts, priority, None, deadline.share(0.5))
        if found.best:
            break
    else:
        return found if priorities else strict

    best = found.best
    for priority in reversed(priorities[:count]):
        amount = amounts[priority]
        if priority != priorities[count - 1]:
            best = (
                _minimise_violations(
                    model, limited, amounts, priority, best, deadline.share(0.5)
                ).best
                or best
            )
        maximum = np.where(best.x > _NOTHING, best.x + _ROOM, 0.0)
        limited = replace(
            limited, upper=np.where(amount > 0, np.minimum(maximum, limited.upper), limited.upper)
        )
    return minimise(limited, replace(best, cost=limited.objective(best.x)), deadline)


def _amounts_kwh(model: Model, size: int) -> dict[Priority, Floats]:
    """For each priority, the weights that add its concessions up to energy."""
    amounts: dict[Priority, Floats] = {}
    for soft_constraint in model.soft_constraints:
        energy = soft_constraint.amount * (
            model.horizon.hours if soft_constraint.unit in ("kW", "kvar") else 1.0
        )
        amounts[soft_constraint.priority] = amounts.get(
            soft_constraint.priority, 0
        ) + energy.coefficients(size)
    return amounts


def _forbidding(problem: Problem, amounts: list[Floats]) -> Problem:
    forbidden = sum(amounts, np.zeros(problem.size)) > 0
    return replace(problem, upper=np.where(forbidden, 0.0, problem.upper))


def _minimise_violations(
    model: Model,
    problem: Problem,
    amounts: dict[Priority, Floats],
    priority: Priority,
    known: Solution | None,
    deadline: Deadline,
) -> Outcome:
    penalty = _PENALTY * problem.typical_price
    amount, lesser = amounts[priority], sum(each for p, each in amounts.items() if p < priority)
    penalised = replace(problem, cost=problem.cost + penalty * (amount + _LESSER * lesser))

    def tolerance(x: Floats) -> float:
        conceded_kwh = max(float(amount @ x), 0.0)
        return _COST_GAP * problem.scale(x) + penalty * _CONCESSION_GAP * conceded_kwh

    if known and amount @ known.x < _NOTHING:
        return Outcome(known, -math.inf)
    known = known and replace(known, cost=penalised.objective(known.x))
    return search(model, penalised, tolerance, None, known, deadline, wants_bound=False)
