"""What the server publishes, by node identifier."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ems.daemon.active_plan import ActivePlan

Values = dict[str, tuple[str, Any]]
"""Each node's OPC UA type, such as `Double` or `String[]`, and its value, or None for no data."""

_PLAN_TYPES = {
    "Id": "Int32",
    "Status": "String",
    "TotalCost": "Double",
    "Currency": "String",
    "Gap": "Double",
    "Violations": "String[]",
    "MadeAt": "DateTime",
    "Start": "DateTime",
    "End": "DateTime",
    "StepSeconds": "Int32",
    "Steps": "Int32",
    "Times": "DateTime[]",
    "Columns": "String[]",
}


def status_values(status: Mapping[str, Any]) -> Values:
    alarms = status["alarms"]
    return {
        "Status.Site": ("String", status["site"]),
        "Status.State": ("String", status["state"]),
        "Status.Mode": ("String", status["mode"]),
        "Status.Shadow": ("Boolean", status["shadow"]),
        "Status.Time": ("DateTime", _utc(status["time"])),
        "Status.NextPlanAt": ("DateTime", _utc(status["next_plan_at"])),
        "Alarms.Count": ("Int32", len(alarms)),
        "Alarms.Unacknowledged": ("Int32", status["unacknowledged_alarms"]),
        "Alarms.Severities": ("String[]", [alarm["severity"] for alarm in alarms]),
        "Alarms.Kinds": ("String[]", [alarm["kind"] for alarm in alarms]),
        "Alarms.Subjects": ("String[]", [alarm["subject"] for alarm in alarms]),
        "Alarms.Messages": ("String[]", [alarm["message"] for alarm in alarms]),
        "Alarms.Since": ("DateTime[]", [_utc(alarm["since"]) for alarm in alarms]),
    }


class PlanValues:
    """The node values of one plan, computed once."""

    def __init__(self, active: ActivePlan | None) -> None:
        self.active = active
        self._columns: dict[str, list[float]] = {}
        summary: dict[str, Any] = {}
        if active:
            schedule = active.plan.schedule
            self._columns = {
                name: schedule[name].astype(float).tolist() for name in schedule.columns
            }
            summary = _summary(active)
        self._fixed = {f"Plan.{name}": (t, summary.get(name)) for name, t in _PLAN_TYPES.items()}
        self._fixed |= {f"Plan.Schedule.{n}": ("Double[]", v) for n, v in self._columns.items()}
        self._times, self._end = summary.get("Times", []), summary.get("End")

    def at(self, now: datetime) -> Values:
        step = (
            sum(start <= now for start in self._times) - 1 if self._end and now < self._end else -1
        )
        return self._fixed | {
            f"Plan.Now.{name}": ("Double", column[step] if step >= 0 else None)
            for name, column in self._columns.items()
        }


def _summary(active: ActivePlan) -> dict[str, Any]:
    plan, step = active.plan, active.request.site.planning.step
    end, steps = _utc(plan.end.isoformat()), len(plan.schedule)
    # A plan's first row begins when it was made. An array needs even steps.
    times = [end - (steps - at) * step for at in range(steps)]
    return {
        "Id": active.id,
        "Status": plan.status,
        "TotalCost": None if plan.total_cost is None else float(plan.total_cost),
        "Currency": plan.currency,
        "Gap": None if plan.gap is None else float(plan.gap),
        "Violations": [violation["message"] for violation in plan.violations],
        "MadeAt": _utc(plan.start.isoformat()),
        "Start": times[0],
        "End": end,
        "StepSeconds": int(step.total_seconds()),
        "Steps": steps,
        "Times": times,
        "Columns": list(plan.schedule.columns),
    }


def _utc(text: str) -> datetime:
    return datetime.fromisoformat(text).astimezone(UTC)
