"""Responses about plans, and their comparison with measurements."""

from __future__ import annotations

from ems.planning.plan import Status
from ems.web.schemas.common import Column, ResponseModel, Time


class Violation(ResponseModel):
    """A soft constraint that is violated, by at most `amount`."""

    subject: str
    kind: str
    start: Time
    end: Time
    amount: float
    unit: str
    message: str


class PlanSummary(ResponseModel):
    """The keys of `ems plan --json`."""

    status: Status
    total_cost: float | None
    costs: dict[str, float]
    lower_bound: float | None
    gap: float | None
    solve_seconds: float
    steps: int
    violations: list[Violation]
    emissions_kg: float | None
    primary_energy_kwh: float | None
    objective: str
    currency: str
    method: str
    strategy: str | None
    start: Time
    end: Time
    message: str


class NewPlan(PlanSummary):
    plan_id: int


class Schedule(ResponseModel):
    time: list[Time]
    """The start of each step."""
    columns: dict[str, Column]
    """By `device.quantity`."""


class Plan(NewPlan):
    schedule: Schedule


class WhatIf(ResponseModel):
    running: PlanSummary
    """Solved anew without the changes, from the same measurements and forecast as the trial."""
    trial: PlanSummary
    headline: str
    """The result in a sentence: the unserved energy if that differs, or else the cost."""
    running_unserved_kwh: float | None
    trial_unserved_kwh: float | None
    """Demand of all carriers that is shed or unmet."""
    extra_unserved_kwh: float | None
    """The trial's unserved energy less the other's."""
    extra_cost: float | None
    """The trial's cost less the other's. It is no saving if `extra_unserved_kwh` is above 0."""
    warnings: list[str]


class Compared(ResponseModel):
    planned: Column
    """In the past: by the plan that was then in force."""
    measured: Column


class Balances(ResponseModel):
    plan_id: int | None
    time: list[Time]
    """The start of each step, from midnight to the plan's end."""
    step_s: float
    flows_kw: dict[str, dict[str, Compared]]
    """Mean power into the bus, by bus and then by device."""
    stored_kwh: dict[str, Compared]
    """At each step's end, by storage device."""
    prices: dict[str, Column]
    """For a kWh, by the plan's column."""


class Today(ResponseModel):
    currency: str
    start: Time | None
    end: Time | None
    measured_hours: float
    """The quarter hours between those that have every measurement and price. Only they count."""
    cost: float | None
    """Energy bought less sold, fuel, CO₂, wear, maintenance and starts."""
    baseline: str
    baseline_cost: float | None
    """The same, had that rule met the same demand."""
    stored_value: float | None
    """The value of the stored energy beyond what the rule would have left."""
    saving: float | None
    """`baseline_cost` − `cost` + `stored_value`."""
    why_unknown: str | None
