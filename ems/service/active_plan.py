"""The plan in force."""

from __future__ import annotations

from datetime import datetime

from ems.control.timetable import Timetable
from ems.control.tracking import devices_with_state
from ems.devices.base import Values
from ems.planning.plan import STEP_COST, Plan
from ems.planning.request import PlanRequest
from ems.service.clock import CLOCK_TOLERANCE
from ems.service.store.plans import StoredPlan
from ems.site.schema import Site

# A plan made under other values of these could break the present limits or rules.
_MUST_MATCH = ("name", "timezone", "buses", "devices", "strategies")


class ActivePlan:
    def __init__(
        self, plan_id: int, request: PlanRequest, plan: Plan, assumed: frozenset[str]
    ) -> None:
        self.id, self.plan = plan_id, plan
        self.assumed = assumed
        """The devices that it was made for without a recent measurement."""
        self.steps = Timetable(plan.schedule, plan.end)
        self.forecast = Timetable(request.forecast, plan.end)

    @staticmethod
    def restore(stored: StoredPlan, site: Site) -> ActivePlan:
        """Raises ValueError if the plan was made for other equipment or rules."""
        plan_id, request_json, plan_json = stored
        request = PlanRequest.from_json(request_json)
        for key in _MUST_MATCH:
            if request.site.model_dump(include={key}) != site.model_dump(include={key}):
                raise ValueError(f"the site file's '{key}' has changed")
        if request.site.planning.strategy != site.planning.strategy:
            raise ValueError("the site file's strategy has changed")
        assumed = devices_with_state(site).difference(request.states)
        return ActivePlan(plan_id, request, Plan.from_json(plan_json), assumed)

    def row_at(self, now: datetime) -> Values | None:
        # A small correction of the clock just after planning must not stop the engines.
        if 0 < self.plan.start.timestamp() - now.timestamp() <= CLOCK_TOLERANCE.total_seconds():
            now = self.plan.start
        return self.steps.row_at(now)

    def cost_between(self, start: datetime, end: datetime) -> float:
        return self.steps.accrued(STEP_COST, start, end)
