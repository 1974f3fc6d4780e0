"""When control asks for a new plan, and what stands in while it comes."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ems.control.areas import Areas
from ems.control.capability.plant_state import PlantState
from ems.control.estimate.drift import Drift
from ems.control.estimate.estimator import Estimate
from ems.control.plan_step import PlanStep
from ems.control.supervise.supervisor import LONGEST_WAIT_FOR_PLAN_S, Supervision
from ems.control.uptime import Tick
from ems.devices.interface.terms import Values
from ems.site.schema import Site

_BETWEEN_DRIFT_PLANS_S = 300.0
_BETWEEN_LIMIT_PLANS_S = 60.0
_NOTABLE_LIMIT_SHARE = 0.15


class Replanning:
    def __init__(self, site: Site, areas: Areas) -> None:
        self._site, self.drift = site, Drift(site, areas)
        self.is_new_plan = False
        self.live_limits_kw: dict[str, Values] = {}
        """By device: those of a BMS or a grid operator, and those that storage has shown."""
        self._step: PlanStep | None = None
        self._is_covered = self._has_ended = False
        self._planned_at_s = self._ended_at_s = 0.0
        self._asked_limits_kw: dict[tuple[str, str], float] | None = None
        self._limits_at_s = -math.inf

    def step_in_force(self, plan_step: PlanStep | None, now_s: float) -> PlanStep | None:
        """When a plan ends, its last step stands for the seconds that the next one takes."""
        self._has_ended, self._is_covered = self._is_covered and not plan_step, bool(plan_step)
        last_id = self._step.plan_id if self._step else None
        self.is_new_plan = plan_step is not None and plan_step.plan_id != last_id
        if self.is_new_plan:
            self._planned_at_s = now_s
        if self._has_ended:
            self._ended_at_s = now_s
        if plan_step or now_s - self._ended_at_s >= LONGEST_WAIT_FOR_PLAN_S:
            self._step = plan_step
        return self._step

    def reasons(
        self,
        tick: Tick,
        estimate: Estimate,
        supervision: Supervision,
        plant: PlantState,
        plan_step: PlanStep | None,
        *,
        has_switched: bool,
    ) -> set[str]:
        restrictions = supervision.restrictions
        self.drift.look(estimate.believed, plant.supply_limited_demands, plan_step, tick.seconds)
        stated_kw = {
            name: self._site.devices[name].limits_for_plan(context.measured, context.state)
            for name, context in plant.contexts.items()
        }
        self.live_limits_kw = {
            name: limits_kw
            for name, own_kw in stated_kw.items()
            if (limits_kw := _lowest(own_kw, restrictions.storage_limits_kw(name)))
        }
        reasons = supervision.reasons | ({"plan_ended"} if self._has_ended else set())
        reasons |= {"limit"} if self._have_limits_changed(stated_kw, tick.now_s) else set()
        is_due = self._is_covered and tick.now_s - self._planned_at_s >= _BETWEEN_DRIFT_PLANS_S
        if not (plan_step and is_due and supervision.is_dispatching):
            return reasons
        expects_grid = restrictions.is_grid_out and any(
            plan_step.planned.get(f"{name}.connected") for name in supervision.cut_off
        )
        states = {name: each.state for name, each in plant.contexts.items() if each.state}
        if (
            expects_grid
            or has_switched
            or self.drift.is_large(plan_step, states, restrictions.held_kw)
        ):
            self._planned_at_s = tick.now_s
            reasons.add("grid_lost" if expects_grid else "drift")
        return reasons

    def _have_limits_changed(self, limits: Mapping[str, Values], now_s: float) -> bool:
        """Notably, since a plan was last asked for on their account."""
        limits_kw = {(name, q): kw for name, own in limits.items() for q, kw in own.items()}
        if self._asked_limits_kw is None:
            self._asked_limits_kw = limits_kw
        before_kw = self._asked_limits_kw
        has_changed = before_kw.keys() != limits_kw.keys() or any(
            abs(kw - before_kw[key]) > _NOTABLE_LIMIT_SHARE * max(kw, before_kw[key])
            for key, kw in limits_kw.items()
        )
        if not has_changed or now_s - self._limits_at_s < _BETWEEN_LIMIT_PLANS_S:
            return False
        self._asked_limits_kw, self._limits_at_s = limits_kw, now_s
        return True


def _lowest(one: Values, other: Values) -> Values:
    return {**one, **{key: min(kw, one.get(key, kw)) for key, kw in other.items()}}
