"""Smooth relations of several variables, such as a load flow, that no envelope encloses."""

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
    """Then no true solution is above zero on any of the residual's tangents."""


@dataclass
class Smooth:
    """Ipopt and the verification read `relations`. HiGHS sees linear stand-ins for them."""

    relations: list[Relation] = field(default_factory=list)
    implied: list[Expression] = field(default_factory=list)
    """At most zero in every true solution, so a bound may rest on them."""
    approximate: list[Expression] = field(default_factory=list)
    """Nearly zero in every true solution: good for choosing a plan, but not for a bound."""

    def add(
        self, residual: Residual, *variables: Expression, is_equality: bool, is_convex: bool
    ) -> None:
        inputs = tuple(variable.variables for variable in variables)
        self.relations.append(Relation(residual, inputs, is_equality, is_convex))
