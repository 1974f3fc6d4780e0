"""A lower bound on one piece, for policies that may change their minds within a step."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ems.model.arrays import Bools, Floats
from ems.planning.blocks import Blocks
from ems.planning.boxes import Boxes
from ems.planning.deadline import Deadline
from ems.planning.lagrangian import lagrangian_bound
from ems.planning.master import Master, Proposal
from ems.planning.problem import Problem

# Shares of the cost. A search that stops within them still proves its own bound.
_TIER_GAP, _ENVELOPE_ERROR, _WORTH_A_ROUND = 1e-4, 2e-4, 5e-4
_MAX_ROUNDS = 4


class Minimum(NamedTuple):
    bound: float
    prices: Floats
    """Of the rows that link steps."""


def minimum(problem: Problem, is_tier: Bools, *, by_step: bool) -> Minimum:
    """Of the switches, only those of a tier hold for a whole step.

    With `by_step`, a step may mix only states in which every bus balances. Without, it may mix
    each device's states on its own.
    """
    blocks = Blocks(problem)
    if (root := Master(blocks, Boxes.whole(blocks)).solve_relaxed(Deadline())) is None:
        return Minimum(math.inf, np.zeros(len(problem.limit)))
    found = [Minimum(root.bound, _row_prices(blocks, root.prices))]
    if by_step and (problem.curves or (problem.is_switch & ~is_tier).any()):
        found.append(_by_step(blocks, root))
    if is_tier.any():
        found.append(_with_whole_tiers(replace(problem, is_switch=is_tier), problem.scale(root.x)))
    return max(found, key=lambda each: each.bound)


def _by_step(blocks: Blocks, root: Proposal) -> Minimum:
    """Each step's true minimum at the links' prices, and better prices from those minima."""
    scale, boxes, prices = blocks.problem.scale(root.x), Boxes.whole(blocks), root.prices
    best, best_prices = root.bound, prices
    for _ in range(_MAX_ROUNDS):
        found = lagrangian_bound(
            blocks, boxes, prices, _ENVELOPE_ERROR * scale, math.inf, Deadline()
        )
        if found.bound > best:
            best, best_prices = found.bound, prices
        if best == math.inf:
            break
        boxes = found.boxes.with_shortlisted(
            found.cheapest(10 * _WORTH_A_ROUND * scale / blocks.count)
        )
        mixed = Master(blocks, boxes[boxes.is_shortlisted]).solve_relaxed(Deadline())
        mixed = mixed or Master(blocks, boxes).solve_relaxed(Deadline())
        if mixed is None or mixed.bound - best < _WORTH_A_ROUND * scale:
            break
        prices = mixed.prices
    return Minimum(best, _row_prices(blocks, best_prices))


def _with_whole_tiers(problem: Problem, scale: float) -> Minimum:
    """The prices are those within the cheapest tiers."""
    blocks, is_tier = Blocks(problem), problem.is_switch
    master = Master(blocks, Boxes.whole(blocks))
    if (whole := master.solve_integer(_TIER_GAP * scale, math.inf, Deadline())) is None:
        return Minimum(math.inf, np.zeros(len(problem.limit)))
    lower, upper = (np.where(is_tier, whole.x.round(), x) for x in (problem.lower, problem.upper))
    none = np.zeros_like(is_tier)
    within = minimum(
        replace(problem, lower=lower, upper=upper, is_switch=none), none, by_step=False
    )
    return Minimum(whole.bound, within.prices)


def _row_prices(blocks: Blocks, of_links: Floats) -> Floats:
    prices = np.zeros(len(blocks.limit))
    prices[blocks.linking_rows] = of_links
    prices = np.where(blocks.is_equality, prices, np.minimum(prices, 0))
    return prices[: len(blocks.problem.limit)]
