"""Each run and each rest of a unit, by its true switchings."""

from __future__ import annotations

from collections import Counter
from datetime import datetime

from benchmarks.soak.checks.findings import Findings
from benchmarks.soak.checks.limits import UNTRACED, is_exchange_hidden
from benchmarks.soak.checks.response import UNIT_S, allowed_s
from benchmarks.soak.island import Island
from benchmarks.soak.truth import UNITS, Sample, Truth

TOLERATED_S = 90.0
"""Control forgives this much, as it sees a switching only after it has happened."""


class MinimumTimesCheck:
    def __init__(self, truth: Truth, island: Island) -> None:
        self._truth, self._island, devices = truth, island, truth.plant.site.devices
        self._minimum_s = {
            name: {True: unit.min_up.total_seconds(), False: unit.min_down.total_seconds()}
            for name in truth.of_kind(*UNITS)
            if (unit := devices[name]).min_up or unit.min_down
        }
        self._running: dict[str, bool] = {}
        self._since: dict[str, datetime] = {}
        self._excuses: dict[tuple[str, bool], tuple[datetime, str]] = {}
        """By unit and whether it ran: the latest reason to end that early."""
        self.counts: Counter[tuple[str, str]] = Counter()
        """By "run" or "rest", and outcome."""
        self.untraced = Findings()

    @property
    def applies(self) -> bool:
        return bool(self._minimum_s)

    def note_stop(self, now: datetime) -> None:
        """A plain stop of the daemon sends safe states."""
        for name in self._minimum_s:
            self._excuses[name, True] = now, "the daemon was stopped"

    def look(self, sample: Sample) -> None:
        for name in self._minimum_s:
            was_on = self._running.get(name, sample.running[name])
            if excuse := self._excuse(sample, name, is_on=was_on):
                self._excuses[name, was_on] = sample.time, excuse
            self._running[name] = sample.running[name]
            if sample.running[name] != was_on:
                self._judge(sample, name, was_on=was_on)
                self._since[name] = sample.time

    def _judge(self, sample: Sample, name: str, *, was_on: bool) -> None:
        if name not in self._since:
            return
        what, outcome = "run" if was_on else "rest", "long enough"
        lasted_s = (sample.time - self._since[name]).total_seconds()
        if lasted_s + sample.seconds < self._minimum_s[name][was_on] - TOLERATED_S:
            at, outcome = self._excuses.get((name, was_on), (None, UNTRACED))
            if at is None or (sample.time - at).total_seconds() > allowed_s(UNIT_S, sample):
                outcome = UNTRACED
                self.untraced.add(sample, f"{name} ends a {what} of {lasted_s / 60:.1f} min")
        self.counts[what, outcome] += 1

    def _excuse(self, sample: Sample, name: str, *, is_on: bool) -> str | None:
        faults, truth = sample.impairments.lost.get(name, ()), self._truth
        if is_on:
            is_blind = truth.grid in sample.impairments.lost and any(
                load in sample.impairments.lost for load in truth.loads
            )
            return "a fault forced it" if faults or is_blind else None
        # A trip that is flagged is seen, so control must keep the unit from starting after it.
        if any(not (each.kind == "trip" and each.flagged) for each in faults):
            return "a fault forced it"
        if not sample.is_connected:
            is_hidden = is_exchange_hidden(truth, sample) or sample.impairments.misread
            shed_kw = {
                n: self._island.expected_load_kw(n, sample)
                for n, kw in sample.drawn_kw.items()
                if not kw
            }
            if is_hidden or self._island.lack(sample, shed_kw=shed_kw, without=[name]):
                return "an island needed it"
        return None
