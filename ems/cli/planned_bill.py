"""What the plans of a demo would have cost, had the plant followed them exactly."""

from __future__ import annotations

from datetime import datetime

from ems.daemon.active_plan import ActivePlan
from ems.devices.interface.terms import Values
from ems.devices.kinds.grid import DEMAND_COST, Grid


class PlannedBill:
    """Every plan prices its peaks anew, so demand charges are billed on the planned import."""

    def __init__(self) -> None:
        self._running_cost = 0.0
        self._states: dict[str, Values] = {}
        self._owed: dict[tuple[str, str, int], float] = {}

    @property
    def cost(self) -> float:
        return self._running_cost + sum(self._owed.values())

    def add(self, plan: ActivePlan, start: datetime, end: datetime) -> None:
        site, steps = plan.request.site, plan.timetable.steps
        self._running_cost += plan.cost_between(start, end)
        row = steps.row_at(start) or {}
        for name, grid in site.devices.items():
            if isinstance(grid, Grid) and f"{name}.{DEMAND_COST}" in row:
                self._running_cost -= steps.accrued(f"{name}.{DEMAND_COST}", start, end)
                planned, now = {"power_kw": row[f"{name}.import_kw"]}, start.astimezone(site.zone)
                state = self._states.get(name) or grid.track({}, planned, now)
                state = self._states[name] = grid.track(state, planned, end.astimezone(site.zone))
                for label, charge, own in grid.charges_with_states(state):
                    self._owed[name, label, charge.period_of(now)] = charge.owed(own, now)
