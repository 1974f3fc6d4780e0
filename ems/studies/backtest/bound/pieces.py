"""A lower bound on a problem that is too long to solve at once (Lagrangian relaxation).

The rows that cross a cut, such as a store's balance, are replaced by prices on them. The pieces'
minima then add up to a bound at any prices. Good ones come from solving the days around the cut.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ems.model.arrays import Bools, Floats, Ints
from ems.planning.problem import Problem
from ems.studies.backtest.bound.minimum import minimum


class Piece(NamedTuple):
    """In steps."""

    start: int
    end: int
    window_start: int
    window_end: int
    """Of what is solved to price its end."""


def lowest_cost(
    problem: Problem,
    is_tier: Bools,
    pieces: Sequence[Piece],
    done: Callable[[Piece], None],
    *,
    by_step: bool,
) -> float:
    """Infinite if a piece has no solution. `is_tier` and `by_step` are as for `minimum`."""
    row, variable = problem.matrix.tocoo().coords
    first, last = np.full(len(problem.limit), len(problem.step)), np.full(len(problem.limit), -1)
    np.minimum.at(first, row, problem.step[variable])
    np.maximum.at(last, row, problem.step[variable])
    total, cost = problem.cost_offset, problem.cost.copy()

    def solve(start: int, end: int) -> tuple[float, Floats, Ints]:
        is_inside = (start <= problem.step) & (problem.step < end)
        rows = np.flatnonzero((start <= first) & (first <= last) & (last < end))
        part = _part(problem, cost, is_inside, rows)
        return *minimum(part, is_tier[is_inside], by_step=by_step), rows

    for piece in pieces:
        if piece is not pieces[-1]:
            _, prices, rows = solve(piece.window_start, piece.window_end)
            prices *= (first[rows] < piece.end) & (piece.end <= last[rows])
            cost -= prices @ problem.matrix[rows]
            total += float(prices @ problem.limit[rows])
        total += solve(piece.start, piece.end)[0]
        if total == math.inf:
            break
        done(piece)
    return total


def _part(problem: Problem, cost: Floats, is_inside: Bools, rows: Ints) -> Problem:
    number = np.cumsum(is_inside) - 1
    return Problem(
        cost=cost[is_inside],
        cost_offset=0.0,
        matrix=problem.matrix[rows][:, np.flatnonzero(is_inside)],
        limit=problem.limit[rows],
        is_equality=problem.is_equality[rows],
        lower=problem.lower[is_inside],
        upper=problem.upper[is_inside],
        is_switch=problem.is_switch[is_inside],
        step=problem.step[is_inside],
        curves=[
            replace(link, x=number[link.x[is_inside[link.x]]], y=number[link.y[is_inside[link.y]]])
            for link in problem.curves
        ],
        pairs=number[problem.pairs[is_inside[problem.pairs[:, 0]]]],
        relations=(),
    )
