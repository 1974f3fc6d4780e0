"""One policy through a history: the daemon's loop, on the simulators' physics."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise

from ems.control.controller import Controller
from ems.control.plan_step import PlanStep
from ems.daemon.schedule import Schedule
from ems.devices.interface.points import HEARTBEAT
from ems.devices.interface.terms import IDLE_KW
from ems.devices.kinds.grid import Grid
from ems.studies.backtest.jobs import timer_commands
from ems.studies.backtest.ledger import Day, Ledger
from ems.studies.backtest.planner import Planner
from ems.studies.backtest.policies import Policy
from ems.studies.backtest.replay_data import History, midnight
from simulators.conditions import Conditions
from simulators.plant import Plant

_PLANNING_TAKES = timedelta(seconds=1)
_LOOKS_AGAIN_AFTER = timedelta(minutes=5)


class Replay:
    def __init__(self, history: History, policy: Policy, planner: Planner | None = None) -> None:
        self._history, self._policy = history, policy
        site = self._site = policy.site_for(history)
        self.planner = planner or Planner(history, policy)
        self.plant = Plant(site, Conditions(site, history.replayed, perfect=True), history.start)
        # Every device is taken to have all its points, so a site needs no point list yet.
        roles = {
            (name, quantity): meaning.role
            for name, device in site.devices.items()
            for quantity, meaning in device.all_quantities.items()
            if quantity != HEARTBEAT and self.plant.serves(f"{name}.{quantity}")
        }
        self._quantities = {name: [q for of, q in roles if of == name] for name in site.devices}
        writable = {f"{name}.{q}" for (name, q), role in roles.items() if role == "setpoint"}
        self.controller = Controller(site, writable, {}, rule=policy.rule(history))
        self._schedule = Schedule(site.schedule, site.zone, history.start)
        self._ledger = Ledger(site, self.plant)
        grids = {name: each for name, each in site.devices.items() if isinstance(each, Grid)}
        self._billed = [f"{name}.power_kw" for name, each in grids.items() if each.demand_charges]
        self._has_failed = False
        self._plans = Counter[str]()

    def days(self) -> Iterator[Day]:
        plant, site = self.plant, self._site
        for start, end in pairwise(self._history.midnights()):
            self._plans.clear()
            while plant.now < end:
                self._run_to(plant.now + site.control.cycle)
                self._ledger.close_cycle()
            is_whole = (start, end) == (midnight(site, start), midnight(site, start, 1))
            yield self._ledger.close_day(start, self._plans, is_whole=is_whole)

    def _run_to(self, end: datetime) -> None:
        """The daemon makes up for a slow unit within the interval that a demand charge bills."""
        plant, start = self.plant, self.plant.now
        self._act(start, end)
        looks = (end - start - _PLANNING_TAKES) // _LOOKS_AGAIN_AFTER if self._billed else 0
        imports_kw = self._billed_kw()
        for look in range(1, looks + 1):
            plant.advance_to(start + look * _LOOKS_AGAIN_AFTER)
            if abs(self._billed_kw() - imports_kw) > IDLE_KW:
                self._act(plant.now, end)
                imports_kw = self._billed_kw()
        plant.advance_to(end)

    def _billed_kw(self) -> float:
        return sum(self.plant.true_value(point) for point in self._billed)

    def _act(self, now: datetime, end: datetime) -> None:
        plan_step = self.planner.step_at(now)
        self.controller.present_series = self._history.unmeasured_at(now)
        has_drifted = self._cycle(now, end - now, plan_step) and self._policy.balances
        if self._policy.plans and (self._schedule.due(now) or has_drifted or not plan_step):
            initial = self.controller.initial_conditions(now)
            self._has_failed = not self.planner.plan(initial, self._schedule)
            self._plans["failed" if self._has_failed else "made"] += 1
            now += _PLANNING_TAKES
            self.plant.advance_to(now)
            self._cycle(now, end - now, self.planner.step_at(now))

    def _cycle(self, now: datetime, lasts: timedelta, plan_step: PlanStep | None) -> bool:
        """Returns whether control asks for a new plan."""
        # At this cycle, a meter that is a second late would be a whole step late.
        measured = {n: self.plant.true_values(n, each) for n, each in self._quantities.items()}
        # A plan that ends now is followed by the next within the second, and not by the rule.
        is_starting = self._policy.plans and plan_step is None and not self._has_failed
        command = self.controller.cycle(
            now, measured, plan_step, is_starting=is_starting, lasts_s=lasts.total_seconds()
        )
        values = command.values
        if not self._policy.plans:
            values = values | timer_commands(self._site, self.controller.tracked, now)
        for point, value in values.items():
            self.plant.write(point, value)
        return bool(command.reasons)
