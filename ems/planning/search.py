"""The global method: a plan and a lower bound that approach each other.

Each round prices the blocks for a bound, lets HiGHS choose among the promising boxes, has Ipopt
finish that choice on the true curves, and cuts the boxes whose envelopes were too generous.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ems.model.arrays import Bools, Floats
from ems.planning.blocks import Blocks
from ems.planning.boxes import Boxes, Cuts
from ems.planning.deadline import Deadline, OutOfTime
from ems.planning.ipopt import Ipopt, Solution
from ems.planning.master import Master, Proposal
from ems.planning.pricing import Priced, price
from ems.planning.problem import Problem

_AIM = 0.4  # of the tolerance: rounds are cheap, so they go on for a plan well inside it
_ENVELOPE_SHARE = 0.1  # of the tolerance, allowed for the envelopes' error
_MOST_MIXING_ROUNDS = 12
_SMALL_PROBLEM = 4000  # variables, below which a whole round takes no longer than a first plan
_FIRST_PLAN_SHARE = 0.5  # of the time, after which having any plan comes first
_GRACE_S = 10.0  # past the deadline, if there is no plan at all yet


@dataclass(frozen=True, eq=False)
class Outcome:
    best: Solution | None
    bound: float
    """No plan costs less: infinite if none exists, minus infinity if nothing is proven."""


class Search:
    """`tolerance(x)` is how far above the bound a plan like x may cost."""

    def __init__(
        self,
        problem: Problem,
        tolerance: Callable[[Floats], float],
        running: Floats | None = None,
        known: Solution | None = None,
    ) -> None:
        self._problem, self._tolerance_at, self._running = problem, tolerance, running
        self._ipopt = Ipopt(problem, running)
        self._blocks = Blocks(problem)
        self._boxes = Boxes.whole(self._blocks)
        self._has_switches = bool((problem.is_switch & (problem.lower < problem.upper)).any())
        self._best, self._bound = known, -math.inf
        self._continuation: Solution | None = None
        self._latest: Proposal | None = None
        self._prices = np.zeros(0)
        self._rounds = 0
        self._is_mixing = True
        self._is_exact = False
        self._is_finished = False

    def run(self, deadline: Deadline) -> Outcome:
        self._work(deadline.share(_FIRST_PLAN_SHARE), until_first_plan=True)
        if self._best is None and not self._is_finished:
            grace = Deadline.after(max(deadline.seconds_left, _GRACE_S))
            self._work(grace, until_first_plan=True, first=self._any_plan)
        self._work(deadline, until_first_plan=False)
        return Outcome(self._chosen(), self._bound)

    def _work(
        self,
        deadline: Deadline,
        *,
        until_first_plan: bool,
        first: Callable[[Deadline], None] | None = None,
    ) -> None:
        try:
            if first:
                first(deadline)
            while not self._is_finished and not (until_first_plan and self._best):
                if self._latest is None:
                    self._begin(deadline)
                else:
                    self._round(deadline)
        except OutOfTime:
            return

    @property
    def _tolerance(self) -> float:
        reference = self._best or self._latest
        assert reference is not None
        return self._tolerance_at(reference.x)

    def _is_within(self, share: float) -> bool:
        return self._best is not None and self._best.cost - self._bound <= share * self._tolerance

    def _has_proof(self) -> bool:
        self._is_finished |= self._is_within(_AIM if self._is_mixing else 1)
        return self._is_finished

    def _chosen(self) -> Solution | None:
        """The running plan's continuation, unless another is cheaper by enough to matter."""
        kept, best = self._continuation, self._best
        if kept is None or best is None:
            return best
        is_as_good = kept.cost - best.cost <= _ENVELOPE_SHARE * self._tolerance
        loses_proof = self._is_within(1) and kept.cost - self._bound > self._tolerance
        return kept if is_as_good and not loses_proof else best

    def _begin(self, deadline: Deadline) -> None:
        root = self._latest = Master(self._blocks, self._boxes).mix(deadline)
        if root is None:
            self._prove(math.inf)
            return
        self._prove(root.bound)
        self._prices = root.prices
        if self._running is not None:
            start = np.where(np.isnan(self._running), root.x, self._running)
            self._continuation = self._finish(start, deadline)
        if self._best is None and (self._problem.size > _SMALL_PROBLEM or not self._blocks.count):
            self._any_plan(deadline)
        self._is_finished |= not self._blocks.count

    def _any_plan(self, deadline: Deadline) -> None:
        if self._latest is None:
            self._begin(deadline)
        proposal = self._latest
        if proposal and not proposal.has_whole_switches and not self._best:
            whole = Master(self._blocks, Boxes.whole(self._blocks))
            proposal = whole.choose(math.inf, deadline)
        if proposal and not self._best:
            self._finish(proposal.x, deadline)

    def _round(self, deadline: Deadline) -> None:
        if self._has_proof():
            return
        allowed_error = _ENVELOPE_SHARE * self._tolerance
        priced = price(self._blocks, self._boxes, self._prices, allowed_error, deadline)
        self._prove(priced.bound)
        self._boxes = priced.boxes
        self._rounds += 1
        if self._has_proof():
            return
        if self._is_mixing:
            self._mix(priced, deadline)
        else:
            self._choose(priced, deadline)
        self._has_proof()

    def _shortlist(self, priced: Priced) -> Bools:
        chosen = priced.regret <= 2 * self._tolerance / self._blocks.count
        if self._best:
            chosen |= self._boxes.holding(self._blocks, self._best.x)
        self._boxes = self._boxes.shortlisting(chosen)
        return self._boxes.is_shortlisted

    def _mix(self, priced: Priced, deadline: Deadline) -> None:
        """A linear program over the shortlist, for better prices and usually for the plan."""
        offered, proposal = self._shortlist(priced), None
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
        self._latest, self._prices = proposal, proposal.prices
        has_settled = proposal.bound - self._bound <= _ENVELOPE_SHARE * self._tolerance
        self._boxes = self._boxes.shortlisting(np.isin(np.arange(len(offered)), np.flatnonzero(offered)[proposal.used]))
        self._try(proposal, deadline)
        was_cut = self._cut(proposal, offered, _ENVELOPE_SHARE * self._tolerance)
        self._is_mixing = (was_cut or not has_settled) and self._rounds < _MOST_MIXING_ROUNDS
        if not self._is_mixing and not proposal.is_whole and not self._is_within(_AIM):
            self._pick_from_shortlist(deadline)

    def _pick_from_shortlist(self, deadline: Deadline) -> None:
        master = Master(self._blocks, self._boxes[self._boxes.is_shortlisted])
        if proposal := master.choose(_AIM * self._tolerance, deadline.share(0.5)):
            self._try(proposal, deadline)

    def _choose(self, priced: Priced, deadline: Deadline) -> None:
        """A mixed-integer program over every box that could hold a clearly better plan."""
        cutoff = self._best.cost - 0.9 * self._tolerance if self._best else math.inf
        offered = priced.regret <= max(cutoff - priced.bound, 0)
        master = Master(self._blocks, self._boxes[offered])
        proposal = master.choose(0.5 * self._tolerance, deadline.share(0.9))
        self._prove(min(proposal.bound if proposal else math.inf, cutoff))
        if proposal is None:
            return
        self._try(proposal, deadline)
        if not self._cut(proposal, offered, math.inf) and not self._is_within(1):
            self._is_finished = True  # the envelopes are exact there, so no round could do better

    def _try(self, proposal: Proposal, deadline: Deadline) -> None:
        cannot_gain = self._best and (
            self._best.cost - proposal.bound <= _ENVELOPE_SHARE * self._tolerance
        )
        if proposal.has_whole_switches and not cannot_gain:
            self._finish(proposal.x, deadline)

    def _finish(self, start: Floats, deadline: Deadline) -> Solution | None:
        solution = self._ipopt.finish(start, deadline)
        if solution and (self._best is None or solution.cost < self._best.cost):
            self._best = solution
        return solution

    def _cut(self, proposal: Proposal, offered: Bools, allowed_error: float) -> bool:
        """Refine the envelopes where the proposal lies; with no `allowed_error`, its worst."""
        used = np.flatnonzero(offered)[proposal.used]
        prices = np.full(proposal.points.shape, self._problem.typical_price)
        cuts = Cuts.find(self._blocks, self._boxes[used], proposal.points, prices)
        least_harm = allowed_error / self._blocks.count
        flawed = np.flatnonzero(cuts.harm > (least_harm if math.isfinite(least_harm) else cuts.harm.max() / 10))
        kept = np.delete(np.arange(len(self._boxes)), used[flawed])
        self._boxes = self._boxes[kept] + cuts.halves(self._boxes[used], flawed)
        return len(flawed) > 0

    def _prove(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
        self._is_finished |= bound == math.inf
