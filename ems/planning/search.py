"""The global method: a plan and a lower bound that approach each other.

Each round prices the blocks for a bound, lets HiGHS choose among the promising boxes, has Ipopt
finish that choice on the true curves, and cuts the boxes whose envelopes were too generous. Rounds
first let a block mix its boxes, which is a linear program and usually enough. Once that stops
helping, each block must choose one box, which is a mixed-integer program and closes any gap.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ems.model.arrays import Bools, Floats
from ems.planning.blocks import Blocks
from ems.planning.boxes import Boxes, Cuts
from ems.planning.deadline import Deadline, OutOfTime
from ems.planning.ipopt import Ipopt, Solution
from ems.planning.master import Master, Proposal
from ems.planning.pricing import Priced, price
from ems.planning.problem import Problem

# Shares of the tolerance.
_CHEAP_ROUNDS_AIM = 0.4  # where a round takes a moment, go on for a plan well inside the gap
_ENVELOPE_ERROR = 0.1

_MAX_MIXING_ROUNDS = 12
_SMALL_PROBLEM = 5000  # variables
_WIDE_BLOCK = 30  # variables: beyond this, a round takes far longer than a first plan
_FIRST_PLAN_TIME = 0.5  # the share of the time after which having any plan comes first
_MILP_TIME = 0.9  # the rest is for Ipopt
GRACE_S = 10.0  # past the deadline, while there is no plan at all


@dataclass(frozen=True, eq=False)
class Outcome:
    best: Solution | None
    bound: float
    """No plan costs less: infinite if none exists, minus infinity if nothing is proven."""


def keep_among_equals(
    kept: Solution | None, best: Solution | None, bound: float, tolerance: Callable[[Floats], float]
) -> Solution | None:
    """The running plan's continuation, unless the best plan is cheaper by enough to matter."""
    if kept is None or best is None:
        return best
    is_as_good = kept.cost - best.cost <= _ENVELOPE_ERROR * tolerance(best.x)
    loses_proof = best.cost <= bound + tolerance(kept.x) < kept.cost
    return kept if is_as_good and not loses_proof else best


class Search:
    """`tolerance(x)` is how far above the bound a plan like x may cost.

    HiGHS works on `outline`: the problem with linear stand-ins for any smooth relations.
    """

    def __init__(
        self,
        problem: Problem,
        outline: Problem,
        tolerance: Callable[[Floats], float],
        running: Floats | None = None,
        known: Solution | None = None,
    ) -> None:
        self._problem, self._tolerance_at, self._running = problem, tolerance, running
        self._ipopt = Ipopt(problem, running)
        self._blocks = Blocks(outline)
        self._boxes = Boxes.whole(self._blocks)
        self._has_switches = bool(self._blocks.is_switch.any())
        self._best, self._bound = known, -math.inf
        self._continuation: Solution | None = None
        self._mixed: Proposal | None = None
        self._rounds = 0
        self._is_mixing = True
        self._is_stuck = False

    def run(self, deadline: Deadline) -> Outcome:
        grace = Deadline(deadline.at + GRACE_S)
        with contextlib.suppress(OutOfTime):
            self._begin(deadline if self._best else grace)
            with contextlib.suppress(OutOfTime):
                self._seek_first_plan(deadline.share(_FIRST_PLAN_TIME))
            if not self._best and not self._is_done:
                self._round_off_the_mix(math.inf, grace)
                self._seek_first_plan(grace)
            while not self._is_done:
                self._round(deadline)
        return Outcome(
            keep_among_equals(self._continuation, self._best, self._bound, self._tolerance_at),
            self._bound,
        )

    @property
    def last_proposal(self) -> Floats | None:
        return self._mixed.x if self._mixed else None

    @property
    def _tolerance(self) -> float:
        reference = self._best or self._mixed
        assert reference is not None
        return self._tolerance_at(reference.x)

    @property
    def _enough(self) -> float:
        """The bound at which the search ends."""
        if self._best is None:
            return math.inf
        is_cheap = self._is_mixing and self._problem.size < _SMALL_PROBLEM
        aim = _CHEAP_ROUNDS_AIM if is_cheap and not self._has_switches else 1
        return self._best.cost - aim * self._tolerance

    @property
    def _is_done(self) -> bool:
        return self._is_stuck or self._bound >= self._enough

    def _begin(self, deadline: Deadline) -> None:
        self._mixed = root = Master(self._blocks, self._boxes).mix(deadline)
        self._bound = root.bound if root else math.inf
        if root is None:
            return
        if self._best and not self._is_done:
            self._finish(self._best.x, deadline, is_near=True)
        if self._running is not None:
            start = np.where(np.isnan(self._running), root.x, self._running)
            self._continuation = self._finish(start, deadline, is_near=True)
        if not self._blocks.count:  # nothing is left to choose
            self._round_off_the_mix(0, deadline)
            self._is_stuck = True

    def _seek_first_plan(self, deadline: Deadline) -> None:
        is_wide = self._blocks.variables.shape[1] > _WIDE_BLOCK
        if is_wide and not (self._best or self._rounds or self._is_done):
            self._round_off_the_mix(self._tolerance, deadline)
        while not self._best and not self._is_done:
            self._round(deadline)

    def _round_off_the_mix(self, tolerance: float, deadline: Deadline) -> None:
        """The quickest way to some plan."""
        proposal = self._mixed
        if proposal and not proposal.has_whole_switches:
            proposal = self._choose_among(proposal.support, tolerance, deadline)
            if proposal is None:
                proposal = self._choose_among(Boxes.whole(self._blocks), math.inf, deadline)
                self._prove(proposal.bound if proposal else math.inf)
        if proposal:
            self._finish(proposal.x, deadline, is_near=False)

    def _round(self, deadline: Deadline) -> None:
        assert self._mixed is not None
        blocks, error = self._blocks, _ENVELOPE_ERROR * self._tolerance
        priced = price(blocks, self._boxes, self._mixed.prices, error, self._enough, deadline)
        self._prove(priced.bound)
        self._rounds += 1
        if self._is_done:
            return
        if self._best:
            holds_best = priced.boxes.holding(blocks, self._best.x)
            could_gain = holds_best | (priced.bound + priced.regret <= self._best.cost)
            boxes = priced.boxes.shortlisting(holds_best)[could_gain]
            priced = replace(priced, boxes=boxes, regret=priced.regret[could_gain])
        self._boxes = priced.boxes.shortlisting(priced.cheapest(2 * self._tolerance / blocks.count))
        if self._is_mixing:
            self._mix(priced, deadline)
        else:
            self._choose(priced, deadline)

    def _mix(self, priced: Priced, deadline: Deadline) -> None:
        """A linear program over the boxes, for better prices and usually for the plan."""
        offered, proposal = self._boxes.is_shortlisted, None
        # A shortlist gives erratic prices to start and stop rules, and wherever it is too narrow.
        if not self._has_switches and (priced.bound >= self._bound or self._rounds < 3):
            proposal = Master(self._blocks, self._boxes[offered]).mix(deadline)
        if proposal is None:
            offered = np.ones(len(self._boxes), dtype=bool)
            proposal = Master(self._blocks, self._boxes).mix(deadline)
        if offered.all():
            self._prove(proposal.bound if proposal else math.inf)
        if proposal is None:
            return
        assert self._mixed is not None
        error = _ENVELOPE_ERROR * self._tolerance
        has_moved = abs(proposal.bound - self._mixed.bound) > error
        self._mixed = proposal
        self._try(proposal, deadline)
        was_cut = self._cut(proposal, priced, offered, error / self._blocks.count)
        has_settled = proposal.bound - self._bound <= error
        goes_on = ((was_cut and has_moved) or not has_settled) and self._rounds < _MAX_MIXING_ROUNDS
        is_mixed = len(proposal.used) > self._blocks.count and (has_settled or not goes_on)
        if (is_mixed or not proposal.has_whole_switches) and not self._is_done:
            self._try(self._choose_among(proposal.support, error, deadline), deadline)
        self._is_mixing = goes_on

    def _choose(self, priced: Priced, deadline: Deadline) -> None:
        """A mixed-integer program over every box that could hold a clearly better plan."""
        cutoff = self._best.cost - 0.9 * self._tolerance if self._best else math.inf
        offered = priced.bound + priced.regret <= cutoff
        proposal = self._choose_among(self._boxes[offered], 0.5 * self._tolerance, deadline, cutoff)
        self._prove(min(proposal.bound if proposal else math.inf, cutoff))
        if proposal:
            self._try(proposal, deadline)
            # No cut improves the stand-in of a smooth relation, so there another round is no use.
            was_cut = self._cut(proposal, priced, offered, None)
            self._is_stuck = not was_cut or bool(self._problem.relations)

    def _choose_among(
        self, boxes: Boxes, tolerance: float, deadline: Deadline, cutoff: float = math.inf
    ) -> Proposal | None:
        return Master(self._blocks, boxes).choose(tolerance, cutoff, deadline.share(_MILP_TIME))

    def _try(self, proposal: Proposal | None, deadline: Deadline) -> None:
        if proposal is None:
            return
        gain = self._best.cost - proposal.bound if self._best else math.inf
        if proposal.has_whole_switches and gain > _ENVELOPE_ERROR * self._tolerance:
            self._finish(proposal.x, deadline, is_near=True)

    def _finish(self, start: Floats, deadline: Deadline, *, is_near: bool) -> Solution | None:
        solution = self._ipopt.finish(start, deadline, is_near=is_near)
        if solution and (self._best is None or solution.cost < self._best.cost):
            self._best = solution
        return solution

    def _cut(
        self, proposal: Proposal, priced: Priced, offered: Bools, harmless: float | None
    ) -> bool:
        """Refine the envelopes where the proposal lies. Without `harmless`, at its worst flaws."""
        used = np.flatnonzero(offered)[proposal.used]
        boxes = self._boxes.shortlisting(used)
        prices = np.maximum(priced.worth[boxes.block[used]], self._problem.typical_price)
        cuts = Cuts.find(self._blocks, boxes[used], proposal.points, prices)
        flawed = np.flatnonzero(
            cuts.harm > (cuts.harm.max() / 10 if harmless is None else harmless)
        )
        halves = cuts.halves(boxes[used], flawed).following_switches(self._blocks)
        self._boxes = boxes[np.delete(np.arange(len(boxes)), used[flawed])] + halves
        return len(flawed) > 0

    def _prove(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
