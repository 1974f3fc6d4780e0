"""One policy through one piece of history: the daemon's loop, on the simulators' physics."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

from ems.control.controller import Controller
from ems.daemon.active_plan import ActivePlan, plan_request
from ems.daemon.schedule import Schedule
from ems.devices.interface.points import HEARTBEAT
from ems.planning.solve import solve
from ems.site.schema import Site
from ems.studies.backtest.forecasts import PolicyForecasts
from ems.studies.backtest.jobs import timer_commands
from ems.studies.backtest.ledger import Day, Ledger
from ems.studies.backtest.policies import Policy
from ems.studies.backtest.replay_data import History, midnight
from simulators.conditions import Conditions
from simulators.plant import Plant

_PLANNING_TAKES = timedelta(seconds=1)


class Replay:
    def __init__(self, history: History, policy: Policy) -> None:
        self._history, self._policy = history, policy
        site = policy.site_for(history.site)
        self._forecasts = PolicyForecasts(history)
        self.plant = Plant(site, Conditions(site, history.replayed, perfect=True), history.start)
        # As it reaches the daemon's solver: without the file, whose lines only messages need.
        self._site = Site.model_validate(site.model_dump(mode="json"))
        # Every device is taken to have all its points, so a site needs no point list yet.
        roles = {
            (name, quantity): meaning.role
            for name, device in site.devices.items()
            for quantity, meaning in device.all_quantities.items()
            if quantity != HEARTBEAT and self.plant.serves(f"{name}.{quantity}")
        }
        self._points = list(roles)
        writable = {f"{name}.{q}" for (name, q), role in roles.items() if role == "setpoint"}
        self.controller = Controller(site, writable, {}, rule=policy.rule)
        self._schedule = Schedule(site.schedule, site.zone, history.start)
        self._ledger = Ledger(site, self.plant)
        self.active: ActivePlan | None = None
        self._has_tried = not policy.plans
        self._plans = Counter[str]()

    def days(self) -> Iterator[Day]:
        plant, cycle = self.plant, self._site.control.cycle
        for start, end in pairwise(self._history.midnights()):
            self._plans.clear()
            while plant.now < end:
                now = plant.now
                self._act(now)
                plant.advance_to(now + cycle)
                self._ledger.count_cycles()
            is_whole = (start, end) == (midnight(self._site, start), midnight(self._site, start, 1))
            yield self._ledger.close_day(start, self._plans, is_whole=is_whole)

    def _act(self, now: datetime) -> None:
        cycle = self._site.control.cycle
        has_drifted = self._cycle(now, cycle) and self._policy.balances
        is_due = bool(self._schedule.due(now))
        is_unplanned = not (self.active and self.active.timetable.at(now))
        if self._policy.plans and (has_drifted or is_due or is_unplanned):
            self._plan(now)
            self.plant.advance_to(now + _PLANNING_TAKES)
            self._cycle(now + _PLANNING_TAKES, cycle - _PLANNING_TAKES)

    def _cycle(self, now: datetime, lasts: timedelta) -> bool:
        """Returns whether control asks for a new plan."""
        measured: dict[str, dict[str, float]] = {name: {} for name in self._site.devices}
        for name, quantity in self._points:
            # At this cycle, a meter that is a second late would be a whole step late.
            measured[name][quantity] = self.plant.true_value(f"{name}.{quantity}")
        plan_step = self.active.timetable.at(now) if self.active else None
        # A plan that ends now is followed by the next within the second, and not by the rule.
        is_starting = plan_step is None and not self._has_tried
        command = self.controller.cycle(
            now, measured, plan_step, is_starting=is_starting, lasts_s=lasts.total_seconds()
        )
        values = command.values
        if not self._policy.plans:
            values = values | timer_commands(self._site, self.controller.tracked, now)
        for point, value in values.items():
            self.plant.write(point, value)
        return bool(command.reasons)

    def _plan(self, now: datetime) -> None:
        site, policy, initial = self._site, self._policy, self.controller.initial_conditions(now)
        if policy.foresees:
            forecast = self._forecasts.foresight(now, midnight(site, now, 2))
        else:
            end = midnight(site, now, 1) if policy.plans_daily else self._schedule.horizon_end(now)
            forecast = self._forecasts.forecast(now, end)
        if policy.plans_daily:
            initial = replace(initial, present_kw={})
        running = self.active.plan if self.active and self.active.timetable.at(now) else None
        hedges = site.planning.hedge and not policy.plans_daily
        outlook = self._forecasts.outlook(now) if hedges else None
        request = plan_request(site, initial, forecast, running, outlook=outlook)
        try:
            plan = solve(request)
        except Exception:  # as in the daemon: the older plan goes on, and the failure is told
            plan = None
        self._has_tried = plan is None or plan.status == "infeasible"
        self._plans["failed" if self._has_tried else "made"] += 1
        if plan and not self._has_tried:
            self.active = ActivePlan(self.active.id + 1 if self.active else 1, request, plan)
