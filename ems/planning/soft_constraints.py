"""Lexicographic minimisation of soft-constraint violations, in order of priority."""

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

_PENALTY = 1e5  # typical prices per kWh of violation, so that no saving is worth one
_LOWER_WEIGHT = 1e-3  # of that on lower priorities, so that a timeout leaves a sensible plan
_ZERO = 1e-6
_MARGIN = 1e-4  # above the minimum violation, because Ipopt is an interior-point method
_VIOLATION_GAP = 0.01
_COST_GAP = 0.01  # cost only steers these searches; it is minimised properly afterwards


def cheapest_plan(
    model: Model, problem: Problem, minimise: Minimise, deadline: Deadline
) -> Outcome:
    """The cheapest plan without violations, or else with the smallest ones possible."""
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
        maximum = np.where(best.x > _ZERO, best.x + _MARGIN, 0.0)
        limited = replace(
            limited, upper=np.where(amount > 0, np.minimum(maximum, limited.upper), limited.upper)
        )
    return minimise(limited, replace(best, cost=limited.objective(best.x)), deadline)


def _amounts_kwh(model: Model, size: int) -> dict[Priority, Floats]:
    """For each priority, the coefficients that sum its violations to energy."""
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
    incumbent: Solution | None,
    deadline: Deadline,
) -> Outcome:
    penalty = _PENALTY * problem.typical_price
    amount, lower_priorities = (
        amounts[priority],
        sum(each for p, each in amounts.items() if p < priority),
    )
    penalised = replace(
        problem, cost=problem.cost + penalty * (amount + _LOWER_WEIGHT * lower_priorities)
    )

    def tolerance(x: Floats) -> float:
        violation_kwh = max(float(amount @ x), 0.0)
        return _COST_GAP * problem.scale(x) + penalty * _VIOLATION_GAP * violation_kwh

    if incumbent and amount @ incumbent.x < _ZERO:
        return Outcome(incumbent, -math.inf)
    incumbent = incumbent and replace(incumbent, cost=penalised.objective(incumbent.x))
    return search(model, penalised, tolerance, None, incumbent, deadline, wants_bound=False)
