"""Linear expressions with one entry per step, held as arrays so that models build fast."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Expression:
    """Entry i is `constant[i]` plus each `weight × variable` whose `entries` value is i."""

    entries: Ints
    variables: Ints
    weights: Floats
    constant: Floats

    __array_ufunc__ = None  # makes `array * expression` call __rmul__

    @staticmethod
    def of_constant(values: Floats) -> Expression:
        none = np.zeros(0, dtype=np.int64)
        return Expression(none, none, np.zeros(0), np.asarray(values, dtype=float))

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Term) -> Expression:
        if not isinstance(other, Expression):
            return Expression(self.entries, self.variables, self.weights, self.constant + other)
        return Expression(
            np.concatenate([self.entries, other.entries]),
            np.concatenate([self.variables, other.variables]),
            np.concatenate([self.weights, other.weights]),
            self.constant + other.constant,
        )

    def __mul__(self, factor: float | Floats) -> Expression:
        factors = np.broadcast_to(factor, len(self))
        weights = self.weights * factors[self.entries]
        return Expression(self.entries, self.variables, weights, self.constant * factors)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Term) -> Expression:
        return self + -other

    def __rsub__(self, other: Term) -> Expression:
        return -self + other

    def earlier(self, steps: int = 1, before_start: float = 0.0) -> Expression:
        """The value `steps` steps ago."""
        kept = self.entries + steps < len(self)
        constant = np.concatenate([np.full(steps, before_start), self.constant])[: len(self)]
        return Expression(
            self.entries[kept] + steps, self.variables[kept], self.weights[kept], constant
        )

    def where(self, chosen: Bools) -> Expression:
        """Only the chosen entries."""
        kept = chosen[self.entries]
        entries = (np.cumsum(chosen) - 1)[self.entries[kept]]
        return Expression(entries, self.variables[kept], self.weights[kept], self.constant[chosen])

    def at(self, chosen: Ints) -> Expression:
        """Entry i is this one's entry `chosen[i]`."""
        order, counts = np.argsort(self.entries), np.bincount(self.entries, minlength=len(self))
        entries = np.repeat(np.arange(len(chosen)), counts[chosen])
        ranks = np.arange(len(entries)) - np.searchsorted(entries, entries)
        terms = order[(np.cumsum(counts) - counts)[chosen[entries]] + ranks]
        constant = self.constant[chosen]
        return Expression(entries, self.variables[terms], self.weights[terms], constant)

    def summed_by(self, groups: Ints) -> Expression:
        """One entry for each group 0, 1, ...: the sum of its members."""
        constant = np.bincount(groups, self.constant).astype(float)
        return Expression(groups[self.entries], self.variables, self.weights, constant)

    def value(self, solution: Floats) -> Floats:
        terms = self.weights * solution[self.variables]
        return self.constant + np.bincount(self.entries, terms, minlength=len(self))

    def coefficients(self, variable_count: int) -> Floats:
        """Each variable's weight in the sum of all entries."""
        return np.bincount(self.variables, self.weights, minlength=variable_count).astype(float)


Term = Expression | float | Floats
