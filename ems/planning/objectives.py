"""What a plan minimises: money, primary energy, emissions, or a mix."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ems.devices.kinds.grid import Grid
from ems.errors import InputError
from ems.errors import Problem as InputProblem
from ems.model.arrays import Floats
from ems.model.expression import Expression
from ems.model.model import Model
from ems.planning.deadline import Deadline
from ems.planning.ipopt import Solution
from ems.planning.linearisation import search
from ems.planning.problem import Problem
from ems.planning.request import PlanRequest
from ems.site.operation import Objective
from ems.site.schema import Site

_GRID_FACTORS = {"primary-energy": "primary_energy_factor", "emissions": "emission_kg_per_kwh"}
_COST_GAP = 0.01
_EQUAL = 1e-7  # of the objective's scale


def missing_factor_problems(site: Site, objective: Objective) -> list[InputProblem]:
    cause = f"is needed to minimise {objective.replace('-', ' ')}"
    return [site.problem(key, cause) for key in missing_factors(site, objective)]


def missing_factors(site: Site, objective: Objective) -> list[tuple[str, str, str]]:
    """The grid factors that the objective needs and lacks. Without them it would count as clean."""
    key = _GRID_FACTORS.get(objective)
    return [
        ("devices", name, key)
        for name, device in site.devices.items()
        if key and isinstance(device, Grid) and getattr(device, key) is None
    ]


def objective_of(model: Model, request: PlanRequest) -> Expression:
    if missing := [
        each for name in request.objective for each in missing_factor_problems(request.site, name)
    ]:
        raise InputError(*missing)
    totals = {
        "cost": model.total_cost + model.hedge_cost,
        "primary-energy": model.primary_energy_kwh,
        "emissions": model.emissions_kg,
    }
    return sum((totals[name] * weight for name, weight in request.objective.items()), model.zero())


def break_tie_by_cost(
    model: Model, problem: Problem, best: Solution, deadline: Deadline
) -> Solution:
    """Break ties by cost: about the cheapest plan that is no worse in objective or violations."""
    upper = problem.upper.copy()
    for soft_constraint in model.soft_constraints:
        upper[soft_constraint.amount.variables] = best.x[soft_constraint.amount.variables]
    maximum = np.array([problem.cost @ best.x + _EQUAL * problem.scale(best.x)])
    priced = replace(problem, cost=model.total_cost.coefficients(problem.size), upper=upper)
    priced = priced.with_rows(sparse.csr_array(problem.cost[None, :]), maximum, is_equality=False)
    incumbent = Solution(best.x, priced.objective(best.x))

    def tolerance(x: Floats) -> float:
        return _COST_GAP * priced.scale(x)

    found = search(model, priced, tolerance, None, incumbent, deadline, wants_bound=False).best
    if found:
        return Solution(found.x, problem.objective(found.x))
    return best
