"""Operating rules that constrain the cost optimum (Aluisio et al., Eqs. 25 to 27)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ems.devices.interface.device import Device
from ems.devices.interface.planning import Scope, SeriesNeed, needs
from ems.devices.interface.terms import Reference
from ems.devices.parts.unit import Unit
from ems.model.arrays import Floats
from ems.model.expression import Expression
from ems.model.model import Priority
from ems.settings import (
    FractionProfile,
    NonNegative,
    NonNegativeProfile,
    Positive,
    Settings,
    TimeWindow,
)


class _Rule(Settings):
    units: tuple[str, ...] = Field(min_length=1)
    """The CHP units, generators, boilers or converters that it applies to."""
    windows: tuple[TimeWindow, ...] = ()
    """When it applies. By default always."""

    def references(self) -> Sequence[Reference]:
        return [Reference("units", "devices", unit) for unit in self.units]

    def _require_output(
        self, scope: Scope, subject: str, output: Expression, target_kw: Floats
    ) -> None:
        model = scope.model
        active = model.horizon.within(self.windows) | (not self.windows)
        under, over = (
            model.soft_constraint(
                subject,
                f"strategy_{side}",
                Priority.STRATEGY,
                np.maximum(maximum, 0) * active,
                f"{subject} gives {{amount}} {side} what strategy {scope.name} asks {{when}}",
                reason=reason,
            )
            for side, maximum, reason in (
                ("under", target_kw, "more cannot be produced, or cannot be used"),
                ("over", model.highest(output) - target_kw, "demand or a unit's limits need more"),
            )
        )
        model.equal(
            f"strategy {scope.name} for {subject}", output + under - over, target_kw, active
        )


class FollowLoad(_Rule):
    """The units together cover a share of a bus's demand: C1 on an electric bus, C2 on heat."""

    kind: Literal["follow_load"]
    bus: str
    """The bus whose loads they follow."""
    share: FractionProfile
    """The share of the demand, from 0 to 1."""
    less: tuple[str, ...] = ()
    """PV, wind or other sources whose available power is taken off the demand first."""
    min_kw: NonNegative = 0
    """Where the target is lower, the units are off."""
    max_kw: Positive | None = None
    """Where the target is higher, they give this and other sources give the rest."""

    def references(self) -> Sequence[Reference]:
        sources = [Reference("less", "devices", each, "pv or wind or source") for each in self.less]
        return [*super().references(), Reference("bus", "buses", self.bus), *sources]

    def series_needs(self) -> Sequence[SeriesNeed]:
        return needs(self.share, "share", 0, 1)

    def write_equations(self, scope: Scope, devices: Mapping[str, Device]) -> None:
        model = scope.model
        output = sum((model.flows[self.bus][unit] for unit in self.units), model.zero())
        free_kw = sum(model.columns[f"{name}.available_kw"].constant for name in self.less)
        target_kw = scope.profile(self.share) * (model.total_demand_kw(self.bus) - free_kw)
        target_kw = target_kw.clip(0, self.max_kw) * (target_kw >= self.min_kw)
        self._require_output(scope, " + ".join(self.units), output, target_kw)


class FixedOutput(_Rule):
    """Each unit runs at a fixed output: C3."""

    kind: Literal["fixed_output"]
    output_kw: NonNegativeProfile | None = None
    """The output that is dispatched. By default all that each unit can give."""

    def series_needs(self) -> Sequence[SeriesNeed]:
        return needs(self.output_kw or 0.0, "kW", lowest=0)

    def write_equations(self, scope: Scope, devices: Mapping[str, Device]) -> None:
        for name in self.units:
            unit = devices[name]
            assert isinstance(unit, Unit)  # checked when the site is loaded
            output = scope.model.columns[f"{name}.{unit.output}_kw"]
            max_kw = scope.model.highest(output)
            target_kw = np.where(max_kw > 0, max_kw, unit.max_kw)  # maintenance is reported
            if self.output_kw is not None:
                target_kw = scope.profile(self.output_kw)
            self._require_output(scope, name, output, target_kw)


class Strategy(Settings):
    """A named way to run or equip the site, chosen with `--strategy` or `planning.strategy`."""

    description: str = ""
    """Free text."""
    rules: tuple[Annotated[FollowLoad | FixedOutput, Field(discriminator="kind")], ...] = ()
    """The rules, which all apply together."""
    without: tuple[str, ...] = ()
    """Devices that are not installed in this case: not planned, not paid for, and not commanded."""
    changes: dict[Literal["buses", "devices", "fuels"], dict[str, dict[str, Any]]] = Field(
        default_factory=dict
    )
    """Settings that differ in this case, such as `changes.buses.exhaust.dump = true`."""
