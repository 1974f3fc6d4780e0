"""Moves the plant on in short pieces, and shows each piece to every check."""

from __future__ import annotations

from collections.abc import Collection
from datetime import datetime, timedelta

from benchmarks.soak.checks.limits import LimitCheck
from benchmarks.soak.checks.minimum_times import MinimumTimesCheck
from benchmarks.soak.checks.oscillation import OscillationCheck
from benchmarks.soak.checks.peak import PeakCheck
from benchmarks.soak.checks.unserved import UnservedCheck
from benchmarks.soak.impairments import ImpairmentTracker
from benchmarks.soak.island import Island
from benchmarks.soak.truth import Truth
from ems.daemon.loop import Daemon
from simulators.faults.injector import Episode, Injector
from simulators.plant import Plant

_MINUTE = timedelta(minutes=1)
_SHORTEST_HALVED_S = 2.0


class Judge:
    """Of the daemon it takes only the alarms, the cycle, the clock and the planned peak."""

    def __init__(self, plant: Plant, injector: Injector, points: Collection[str]) -> None:
        self._plant, self._injector, self._truth = plant, injector, Truth(plant)
        self._impairments = ImpairmentTracker(plant.site, injector)
        self._disturbed_at = plant.now
        truth, island = self._truth, Island(self._truth)
        self.limits, self.oscillation = LimitCheck(truth, points), OscillationCheck(truth)
        self.unserved = UnservedCheck(truth, island)
        self.minimum_times = MinimumTimesCheck(truth, island)
        self.peak = PeakCheck(truth) if truth.nameplates[truth.grid]["demand_charge"] else None
        injector.listeners.append(self._note_fault)

    def note_disturbance(self) -> None:
        self._disturbed_at = self._plant.now

    def advance_to(self, moment: datetime, daemon: Daemon) -> None:
        """A piece ends where the loads change, which is each minute, and where a fault does."""
        plant, injector, cycle_s = self._plant, self._injector, daemon.cycle.total_seconds()
        alarms = {(each.kind, each.subject) for each in daemon.alarms.active}
        alarmed = {subject.partition(".")[0] for _, subject in alarms}
        step = daemon.planner.plan_step(daemon.clock.now())
        peak_kw = step.planned.get(f"{self._truth.grid}.peak_kw") if step else None
        clock_error = daemon.clock.now() - plant.now
        while plant.now < moment:
            began, next_minute = plant.now, plant.now.replace(second=0, microsecond=0) + _MINUTE
            end = min(moment, next_minute, injector.next_change_at or moment)
            seconds = (end - began).total_seconds()
            if seconds > _SHORTEST_HALVED_S:  # by then the devices have followed their setpoints
                injector.advance_to(began + (end - began) / 2)
            disturbed_s = (end - self._disturbed_at).total_seconds()
            impairments = self._impairments.at(plant.now, alarmed)
            sample = self._truth.sample(
                seconds, cycle_s, disturbed_s, clock_error, impairments, alarms
            )
            injector.advance_to(end)
            self.limits.look(sample)
            self.unserved.look(sample, plant.meters())
            self.minimum_times.look(sample)
            self.oscillation.look(sample)
            if self.peak:
                self.peak.look(sample, peak_kw)

    def _note_fault(self, _episode: Episode, _begins: bool) -> None:
        self.note_disturbance()
