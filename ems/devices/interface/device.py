"""The base class of every kind of device. Devices are pure: they take values and return values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from ems.devices.interface.control import ControlHooks
from ems.devices.interface.display import DisplayHooks
from ems.devices.interface.planning import PlanningHooks
from ems.devices.interface.points import PointHooks
from ems.devices.interface.terms import Reference
from ems.settings import NonNegative, Positive, PositiveDuration, SettingError, Settings


class Device(PlanningHooks, ControlHooks, PointHooks, DisplayHooks, Settings):
    """Settings that every kind of device has."""

    kind: str
    description: str = ""
    """Free text."""
    maintenance_cost_per_kwh: NonNegative = 0
    """On its electric power, or else on what it takes in, or else on what it gives."""
    investment: NonNegative = 0
    """What it cost. Plans carry it as an annuity at the site's `interest_rate`."""
    life_years: Positive = 20
    """The annuity's term."""
    responds_within: PositiveDuration | None = None
    """How long it may miss its setpoint. By default 15min for what is started, or else 2min."""
    simulation: dict[str, Any] = Field(default_factory=dict)
    """Settings that only this device's simulator reads: see [simulators](simulators.md)."""

    @model_validator(mode="after")
    def _check_maintenance(self) -> Self:
        if self.maintenance_cost_per_kwh and not self.has_throughput:
            raise SettingError("maintenance_cost_per_kwh", f"has no meaning for a {self.kind}")
        return self

    def references(self) -> Sequence[Reference]:
        """The buses, fuels and devices that its settings name, and that must exist."""
        return ()
