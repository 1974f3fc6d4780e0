"""A lower bound from prices on the linking rows (Lagrangian relaxation).

At given prices the blocks are independent, and each is small enough for branch and bound. All the
trees advance together: one linear program holds every new box of every block.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ems.model.arrays import Floats, Ints
from ems.planning.blocks import Blocks
from ems.planning.boxes import Boxes, Cuts
from ems.planning.deadline import Deadline
from ems.planning.highs import Program, solve_lp
from ems.planning.hulls import hulls_of
from ems.planning.ragged import ranks

_MAX_ROUNDS = 8
_MAX_CUTS_PER_BLOCK = 4
_SHORTLIST_PER_BLOCK = 2
_BATCH_SLOTS = 5000
_MISS_PRICE_FACTOR = 1e3
_MAX_MISS = 1e9


@dataclass(frozen=True, eq=False)
class Priced:
    boxes: Boxes
    bound: float
    """No plan costs less."""
    regret: Floats
    """A plan that uses a box costs at least this much more than `bound`."""
    worth: Floats
    """By block and slot: what a unit of each variable is worth in the block's cheapest box."""

    def cheapest(self, max_regret: float) -> Ints:
        """Each block's few best boxes."""
        near = np.flatnonzero(self.regret <= max_regret)
        return _first_of_each_block(self.boxes, near, self.regret, _SHORTLIST_PER_BLOCK)


def price(
    blocks: Blocks, boxes: Boxes, prices: Floats, error: float, enough: float, deadline: Deadline
) -> Priced:
    """Cut boxes until the bound is `enough`, or within `error` of all that these prices prove."""
    rows = blocks.linking_rows
    prices = np.where(blocks.is_equality[rows], prices, np.minimum(prices, 0))
    cost = blocks.problem.cost - prices @ blocks.linking_matrix
    plain = blocks.plain
    outside_blocks = (
        blocks.problem.objective(blocks.constants)
        + prices @ blocks.limit[rows]
        + np.minimum(cost * blocks.lower, cost * blocks.upper)[plain].sum()
    )
    allowance = error / blocks.count
    values, points, worth = _solve(blocks, boxes, cost, deadline)
    for _ in range(_MAX_ROUNDS):
        if outside_blocks + _min(blocks, boxes, values).sum() >= enough:
            break
        cuts = Cuts.find(blocks, boxes, points, worth)
        is_true = cuts.harm <= allowance
        best_true = _min(blocks, boxes[is_true], values[is_true])
        doubtful = np.flatnonzero(~is_true & (values < best_true[boxes.block] - allowance))
        chosen = _first_of_each_block(boxes, doubtful, values, _MAX_CUTS_PER_BLOCK)
        if not len(chosen):
            break
        halves = cuts.halves(boxes, chosen).following_switches(blocks)
        kept = np.delete(np.arange(len(boxes)), chosen)
        boxes = boxes[kept] + halves
        solved = zip((values, points, worth), _solve(blocks, halves, cost, deadline), strict=True)
        values, points, worth = (np.concatenate([old[kept], new]) for old, new in solved)
    minimum = _min(blocks, boxes, values)
    if np.isinf(minimum).any():  # a block has no box left
        return Priced(boxes, np.inf, values, worth)
    by_value = np.argsort(values, kind="stable")
    cheapest = by_value[np.unique(boxes.block[by_value], return_index=True)[1]]
    bound = float(outside_blocks + minimum.sum())
    return Priced(boxes, bound, values - minimum[boxes.block], worth[cheapest])


def _first_of_each_block(boxes: Boxes, among: Ints, values: Floats, count: int) -> Ints:
    ascending = among[np.argsort(values[among], kind="stable")]
    return ascending[ranks(boxes.block[ascending]) < count]


def _min(blocks: Blocks, boxes: Boxes, values: Floats) -> Floats:
    minimum = np.full(blocks.count, np.inf)
    np.minimum.at(minimum, boxes.block, values)
    return minimum


def _solve(
    blocks: Blocks, boxes: Boxes, cost: Floats, deadline: Deadline
) -> tuple[Floats, Floats, Floats]:
    """In batches, because the simplex method slows down on more boxes than it has need to see."""
    size = max(_BATCH_SLOTS // boxes.lower.shape[1], 1)
    batches = [
        _solve_batch(blocks, boxes[first : first + size], cost, deadline)
        for first in range(0, len(boxes), size)
    ]
    nothing = (np.zeros(0), boxes.lower[:0], boxes.lower[:0])
    values, points, worth = map(np.concatenate, zip(nothing, *batches, strict=True))
    return values, points, worth


def _solve_batch(
    blocks: Blocks, boxes: Boxes, cost: Floats, deadline: Deadline
) -> tuple[Floats, Floats, Floats]:
    """Each box's least cost, the point that has it, and what a unit of each slot is worth.

    A row may be missed at a high price: one empty box must not make the whole program infeasible,
    and a bound stays true when a rule is loosened.
    """
    hulls = hulls_of(blocks, boxes, np.ones(len(boxes), dtype=bool))
    copy_cost = blocks.by_slot(cost)[boxes.block].ravel()
    own_count = len(hulls.box_of_own_row)
    missed = np.append(np.arange(own_count), np.flatnonzero(hulls.is_equality[:own_count]))
    column = np.arange(len(missed))
    misses = sparse.csc_array(
        (np.where(column < own_count, -1.0, 1.0), (missed, column)),
        shape=(len(hulls.is_equality), len(missed)),
    )
    miss_price = _MISS_PRICE_FACTOR * max(np.abs(copy_cost).max(), blocks.problem.typical_price)
    program = Program(
        cost=np.append(copy_cost @ hulls.copies, np.full(len(missed), miss_price)),
        offset=0.0,
        matrix=sparse.hstack([hulls.matrix.tocsc(), misses], format="csc"),
        limit=np.zeros(len(hulls.is_equality)),
        is_equality=hulls.is_equality,
        lower=np.append(hulls.lower, np.zeros(len(missed))),
        upper=np.append(hulls.upper, np.full(len(missed), _MAX_MISS)),
        is_integer=np.zeros(len(hulls.lower) + len(missed), dtype=bool),
    )
    answer = solve_lp(program, deadline)
    assert answer is not None
    z, miss = np.split(answer.z, [len(hulls.lower)])
    points = (hulls.copies @ z).reshape(boxes.lower.shape)
    values = (points * copy_cost.reshape(points.shape)).sum(axis=1)
    values += miss_price * np.bincount(hulls.box_of_own_row[missed], miss, len(boxes))
    net_prices = copy_cost - answer.duals[:own_count] @ hulls.own_rows
    return values, points, np.abs(net_prices).reshape(points.shape)
