"""Responses about orders, alarms and the database's records."""

from __future__ import annotations

from typing import Any, Literal

from ems.control.orders import OrderKind
from ems.daemon.loop import State
from ems.planning.plan import Status
from ems.web.schemas.common import Column, ResponseModel, Time


class Order(ResponseModel):
    id: int
    kind: OrderKind
    subject: str
    """A device or a strategy."""
    kw: float | None
    safe_state: bool
    start: Time
    end: Time | None
    active: bool
    who: str
    note: str
    text: str
    """The order in words."""


class Outcome(ResponseModel):
    message: str
    warnings: list[str]
    order: Order | None
    cancelled: list[int]
    """The orders that it ended or replaced."""
    saved: bool
    """False if it would not survive a restart."""
    state: State


class Alarm(ResponseModel):
    id: int
    kind: str
    subject: str
    severity: Literal["critical", "warning"]
    message: str
    since: Time
    count: int
    """How often it was raised before anyone acknowledged it."""
    cleared_at: Time | None
    acknowledged_at: Time | None
    acknowledged_by: str | None


class Acknowledged(ResponseModel):
    message: str
    acknowledged: list[int]


class _Period(ResponseModel):
    start: Time
    end: Time
    timezone: str


class _List(ResponseModel):
    truncated: bool
    """Whether older entries were left out."""


class AlarmLog(_List):
    alarms: list[Alarm]


class AuditEntry(ResponseModel):
    time: Time
    who: str
    action: str
    arguments: dict[str, Any]
    note: str
    outcome: Literal["done", "refused", "failed"]
    message: str


class AuditLog(_List):
    entries: list[AuditEntry]


class Measurements(_Period):
    step_s: float
    time: list[Time]
    values: dict[str, Column]
    """Means over each step, by name."""
    available: list[str]
    """Every name that is stored."""


class PastPlan(ResponseModel):
    time: Time
    plan_id: int
    reason: str
    """Why it was made. Several are joined by commas."""
    status: Status
    total_cost: float
    currency: str
    gap: float | None
    solve_seconds: float
    strategy: str | None
    end: Time


class Plans(_Period, _List):
    plans: list[PastPlan]


class Write(ResponseModel):
    time: Time
    point: str
    value: float
    read_back: float | None
    outcome: str
    plan_id: int | None


class Writes(_Period, _List):
    writes: list[Write]
