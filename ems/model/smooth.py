"""Smooth nonlinear relations of several variables, such as a load flow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ems.model.arrays import Ints
from ems.model.expression import Expression

Residual = Callable[..., Any]
"""Takes `numpy` or `casadi`, then a vector for each input, and returns a vector."""


@dataclass(frozen=True)
class Relation:
    """The residual is zero, or at most zero, in every step."""

    residual: Residual
    inputs: tuple[Ints, ...]
    is_equality: bool
    is_convex: bool
    """If so, the residual's tangents are valid cuts."""


@dataclass
class Smooth:
    """Ipopt and verification use `relations`. HiGHS uses the linear expressions instead."""

    relations: list[Relation] = field(default_factory=list)
    implied: list[Expression] = field(default_factory=list)
    """Valid inequalities: at most zero in every feasible solution, so usable for a bound."""
    approximate: list[Expression] = field(default_factory=list)
    """Nearly zero in every feasible solution: usable to choose a plan, but not for a bound."""

    def add(
        self, residual: Residual, *variables: Expression, is_equality: bool, is_convex: bool
    ) -> None:
        inputs = tuple(variable.variables for variable in variables)
        self.relations.append(Relation(residual, inputs, is_equality, is_convex))
