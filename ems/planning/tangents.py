"""A problem's smooth relations as CasADi expressions, and their tangents."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from ems.model.arrays import Bools, Floats
from ems.model.smooth import Relation


def residuals(
    relations: Sequence[Relation], unknowns: Any, is_free: Bools, x: Floats
) -> tuple[Any, Bools]:
    """The residuals that involve a free variable, and which of them are equalities."""
    position = (np.cumsum(is_free) - 1).clip(0)
    entries, is_equality = [casadi.MX(0, 1)], [np.zeros(0, dtype=bool)]
    for relation in relations:
        moves = np.any([is_free[each] for each in relation.inputs], axis=0)
        if moves.any():
            inputs = [
                unknowns[position[at].tolist()] * casadi.DM(is_free[at] * 1.0)
                + casadi.DM(x[at] * ~is_free[at])
                for at in (each[moves] for each in relation.inputs)
            ]
            entries.append(relation.residual(casadi, *inputs))
            is_equality.append(np.full(moves.sum(), relation.is_equality))
    return casadi.vertcat(*entries), np.concatenate(is_equality)


class Tangents:
    def __init__(self, relations: Sequence[Relation], size: int) -> None:
        x = casadi.MX.sym("x", size)
        values, self.is_equality = residuals(relations, x, np.ones(size, bool), np.zeros(size))
        self._function = casadi.Function("tangents", [x], [values, casadi.jacobian(values, x)])

    def at(self, x: Floats) -> tuple[sparse.csr_array, Floats, Floats]:
        """Rows and limits, such that row·x − limit is each residual near x; and the residuals."""
        values, slopes = self._function(x)
        rows, now = sparse.csr_array(slopes.sparse()), values.full().ravel()
        return rows, rows @ x - now, now
