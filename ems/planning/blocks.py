"""Decomposition of a problem into blocks that only a few rows link.

A block is a group of one step's variables that rows, curves and either/or rules tie together, and
that has something non-convex in it. Storage balances and minimum run times are linking rows.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ems.model.arrays import Bools, Floats, Ints
from ems.model.model import CurveLink
from ems.planning.problem import Problem
from ems.planning.ragged import ranks


class Blocks:
    """Fixed variables become constants. Every other has a slot in a block, or is in `plain`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.curves = [self._without_fixed_inputs(link) for link in problem.curves]
        self.pairs = problem.pairs[(self.upper[problem.pairs] > 0).all(axis=1)]
        is_free = self.lower < self.upper
        self.constants = np.where(is_free, 0.0, self.lower)

        # a/a_max + b/b_max ≤ 1 is the hull of "either a or b".
        hulls = problem.two_term_rows(self.pairs, 1 / self.upper[self.pairs])
        rows = problem.with_rows(hulls, np.ones(len(self.pairs)), is_equality=False)
        self.limit: Floats = rows.limit - rows.matrix @ self.constants
        self.is_equality = rows.is_equality
        self.matrix = sparse.csr_array(rows.matrix @ sparse.diags_array(is_free * 1.0))
        self.matrix.eliminate_zeros()

        self.block_of, self.block_of_row = self._group()
        self.block_of[~is_free] = -1
        self.count = int(self.block_of.max(initial=-1)) + 1
        self.slot_of = ranks(self.block_of)
        self.plain = np.flatnonzero(is_free & (self.block_of < 0))
        self.linking_rows = np.flatnonzero(self.block_of_row < 0)
        self.linking_matrix = self.matrix[self.linking_rows]

        inside = np.flatnonzero(self.block_of >= 0)
        self.variables = np.full((self.count, self.slot_of[inside].max(initial=0) + 1), -1)
        """The variable's index by block and slot; -1 pads the smaller blocks."""
        self.variables[self.block_of[inside], self.slot_of[inside]] = inside

    @cached_property
    def is_switch(self) -> Bools:
        """By block and slot."""
        return self.by_slot(self.problem.is_switch * 1.0) > 0

    @cached_property
    def switched_rows(self) -> tuple[Ints, Ints, Floats]:
        """Rows with one switch and one other variable: the row, the two, and their weights."""
        rows = np.flatnonzero((np.diff(self.matrix.indptr) == 2) & (self.block_of_row >= 0))
        entries = self.matrix.indptr[rows, None] + np.arange(2)
        is_switch = self.problem.is_switch[self.matrix.indices[entries]]
        entries = np.where(is_switch[:, :1], entries, entries[:, ::-1])[is_switch.sum(axis=1) == 1]
        variables = self.matrix.indices[entries].astype(np.int64)
        return rows[is_switch.sum(axis=1) == 1], variables, self.matrix.data[entries]

    def by_slot(self, values: Floats) -> Floats:
        """A value for each variable, laid out by block and slot."""
        return np.append(values, 0)[self.variables]

    def _without_fixed_inputs(self, link: CurveLink) -> CurveLink:
        fixed = self.lower[link.x] == self.upper[link.x]
        outputs = link.curve.value(self.lower[link.x[fixed]])
        self.lower[link.y[fixed]] = self.upper[link.y[fixed]] = outputs
        return CurveLink(link.name, link.x[~fixed], link.y[~fixed], link.curve)

    def _group(self) -> tuple[Ints, Ints]:
        """The block of each variable and of each row, or -1."""
        problem, entries = self.problem, self.matrix.tocoo()
        row, variable = entries.coords
        leader = np.full(len(self.limit), -1)
        leader[row] = variable
        is_local = leader >= 0
        is_local[row[problem.step[variable] != problem.step[leader[row]]]] = False

        tied: list[tuple[Ints, Ints]] = [(variable[is_local[row]], leader[row[is_local[row]]])]
        tied += [(link.x, link.y) for link in self.curves]
        ends = tuple(np.concatenate(side) for side in zip(*tied, strict=True))
        graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(problem.size,) * 2)
        component = connected_components(graph, directed=False)[1]

        open_switches = np.flatnonzero(problem.is_switch & (self.lower < self.upper))
        nonconvex = np.concatenate(
            [open_switches, self.pairs[:, 0], *(link.x for link in self.curves)]
        )
        nonconvex_components = np.unique(component[nonconvex])
        numbering = np.full(problem.size, -1)
        numbering[nonconvex_components] = np.arange(len(nonconvex_components))
        block_of = numbering[component]
        return block_of, np.where(is_local, block_of[leader], -1)
