"""Linear and mixed-integer programs, solved by HiGHS."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ems.model.arrays import Bools, Floats
from ems.planning.deadline import Deadline, OutOfTime

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)  # every column is bounded
# These programs are built without redundancy and solved once, so presolve costs more than it saves.
_LP_OPTIONS = {"presolve": "off"}
_MILP_OPTIONS = {"mip_rel_gap": 0.0, "mip_heuristic_run_feasibility_jump": False}
# With a cutoff there is an incumbent to prove, so primal heuristics only waste time.
_PROOF_OPTIONS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost·z + offset with matrix·z ≤ limit, or = limit."""

    cost: Floats
    offset: float
    matrix: sparse.csc_array
    limit: Floats
    is_equality: Bools
    lower: Floats
    upper: Floats
    is_integer: Bools


@dataclass(frozen=True, eq=False)
class HighsResult:
    z: Floats
    bound: float
    """A lower bound on the program's optimum."""
    duals: Floats
    """For a linear program, the change in cost for one more unit of each row's limit."""


def solve_lp(program: Program, deadline: Deadline) -> HighsResult | None:
    """The optimum of the LP relaxation, or None if it is infeasible."""
    if not len(program.cost):
        return _without_columns(program)
    highs = _run(program, np.zeros_like(program.is_integer), _LP_OPTIONS, deadline)
    if highs.getModelStatus() not in (_Status.kOptimal, _Status.kTimeLimit, *_INFEASIBLE):
        highs = _run(program, np.zeros_like(program.is_integer), {}, deadline)
    if highs.getModelStatus() in _INFEASIBLE:
        return None
    if highs.getModelStatus() != _Status.kOptimal:
        raise OutOfTime(highs.modelStatusToString(highs.getModelStatus()))
    solution = highs.getSolution()
    z, duals = np.array(solution.col_value), np.array(solution.row_dual)
    return HighsResult(z, highs.getInfo().objective_function_value, duals)


def solve_milp(
    program: Program, tolerance: float, deadline: Deadline, cutoff: float = math.inf
) -> HighsResult | None:
    """A solution within `tolerance` of the optimum, or the best by the deadline.

    None says that there is no solution below `cutoff`.
    """
    if not (program.is_integer & (program.lower < program.upper)).any():
        return solve_lp(program, deadline)
    options = _MILP_OPTIONS | {"mip_abs_gap": min(tolerance, 1e20), "objective_bound": cutoff}
    options |= _PROOF_OPTIONS if math.isfinite(cutoff) else {}
    highs = _run(program, program.is_integer, options, deadline)
    if highs.getModelStatus() in _INFEASIBLE:
        return None
    solution = highs.getSolution()
    if not solution.value_valid:
        raise OutOfTime(highs.modelStatusToString(highs.getModelStatus()))
    return HighsResult(np.array(solution.col_value), highs.getInfo().mip_dual_bound, np.zeros(0))


def _without_columns(program: Program) -> HighsResult | None:
    violated = np.where(program.is_equality, np.abs(program.limit), -program.limit) > 1e-7
    return None if violated.any() else HighsResult(np.zeros(0), program.offset, program.limit * 0)


def _run(program: Program, integer: Bools, options: dict[str, Any], deadline: Deadline) -> Any:
    if deadline.has_passed:
        raise OutOfTime
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in {
        "output_flag": False,
        "time_limit": deadline.seconds_left,
        **options,
    }.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refuses {name} = {value}")
    matrix = program.matrix
    highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.lower,
        program.upper,
        np.where(program.is_equality, program.limit, -math.inf),
        program.limit,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        integer.astype(np.int32),
    )
    highs.run()
    return highs
