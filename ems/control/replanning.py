"""When the plant has moved so far from its plan that control asks for a new one."""

from __future__ import annotations

from collections.abc import Mapping

from ems.control.plan_step import PlanStep
from ems.control.supervise.supervisor import LONGEST_WAIT_FOR_PLAN_S
from ems.devices.interface.terms import Values

_BETWEEN_DRIFT_PLANS_S = 300.0
_BETWEEN_LIMIT_PLANS_S = 60.0
_NOTABLE_LIMIT_SHARE = 0.15


class Replanning:
    def __init__(self) -> None:
        self._step: PlanStep | None = None
        self._planned_at_s = self._ended_at_s = 0.0
        self._limits_kw: dict[tuple[str, str], float] | None = None
        self._limits_at_s = -_BETWEEN_LIMIT_PLANS_S
        self._was_covered = False
        self.is_new_plan = self.has_plan_ended = False

    def step_in_force(self, plan_step: PlanStep | None, now_s: float) -> PlanStep | None:
        """When a plan ends, its last step stands for the seconds that the next one takes."""
        self.has_plan_ended, self._was_covered = (
            self._was_covered and not plan_step,
            bool(plan_step),
        )
        self.is_new_plan = bool(
            plan_step and plan_step.plan_id != (self._step and self._step.plan_id)
        )
        if self.is_new_plan:
            self._planned_at_s = now_s
        if self.has_plan_ended:
            self._ended_at_s = now_s
        if plan_step or now_s - self._ended_at_s >= LONGEST_WAIT_FOR_PLAN_S:
            self._step = plan_step
        return self._step

    def is_drift_due(self, now_s: float) -> bool:
        return self._was_covered and now_s - self._planned_at_s >= _BETWEEN_DRIFT_PLANS_S

    def note_request(self, now_s: float) -> None:
        self._planned_at_s = now_s

    def have_limits_changed(self, limits: Mapping[str, Values], now_s: float) -> bool:
        """Notably, since a plan was last asked for on their account."""
        limits_kw = {(name, q): kw for name, own in limits.items() for q, kw in own.items()}
        before_kw = self._limits_kw = limits_kw if self._limits_kw is None else self._limits_kw
        has_changed = before_kw.keys() != limits_kw.keys() or any(
            abs(kw - before_kw[key]) > _NOTABLE_LIMIT_SHARE * max(kw, before_kw[key])
            for key, kw in limits_kw.items()
        )
        if not has_changed or now_s - self._limits_at_s < _BETWEEN_LIMIT_PLANS_S:
            return False
        self._limits_kw, self._limits_at_s = limits_kw, now_s
        return True
