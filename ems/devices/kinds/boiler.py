"""A fired boiler (Aluisio et al., Eqs. 13 to 15).

fuel = Q / ξ(Q)
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from ems.devices.interface.control import DeviceContext, Flexibility, breakpoints_of
from ems.devices.interface.planning import Scope
from ems.devices.interface.points import Quantity
from ems.devices.interface.terms import Reference, Terminal
from ems.devices.parts.efficiency import Efficiency
from ems.devices.parts.unit import UNIT_QUANTITIES, Unit
from ems.model.arrays import Floats
from ems.settings import NonNegative, Positive


class Boiler(Unit):
    """A boiler that burns a fuel."""

    kind: Literal["boiler"]
    bus: str
    """The heat bus that it feeds."""
    fuel: str
    """A name under `[fuels]`."""
    max_heat_kw: Positive
    """Rated heat."""
    min_heat_kw: NonNegative = 0
    """Least heat while it burns."""
    efficiency: Efficiency
    """Heat over fuel power; up to 1.11 for a condensing boiler."""
    emission_kg_per_kwh_heat: NonNegative = 0
    """CO₂ for each kWh of heat, on top of the fuel's own."""

    output: ClassVar[str] = "heat"
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "heat_kw": Quantity("Heat output", required=True),
        "heat_setpoint_kw": Quantity("Heat output; 0 is off", "setpoint", required=True),
        "fuel_kwh": Quantity("Fuel meter"),
        **UNIT_QUANTITIES,
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.efficiency.check("efficiency", self.max_heat_kw, at_most=1.11)
        return self

    def references(self) -> Sequence[Reference]:
        return [Reference("bus", "buses", self.bus, "heat"), Reference("fuel", "fuels", self.fuel)]

    def terminals(self) -> Sequence[Terminal]:
        return [Terminal(self.bus, "heat_kw")]

    def write_equations(self, scope: Scope) -> None:
        heat = self.dispatch(scope)
        curve = self.efficiency.input_curve(self.max_heat_kw)
        scope.burn(
            self.fuel, scope.model.curve(f"{scope.name}.fuel_kw", heat, curve), "boiler_fuel"
        )
        scope.emit(heat * self.emission_kg_per_kwh_heat)

    def flexibility(self, context: DeviceContext) -> Flexibility:
        curve = self.efficiency.input_curve(self.max_heat_kw)
        per_fuel = context.fuel_cost_per_kwh(self.fuel)
        per_heat = context.weighted_cost(emissions_kg=self.emission_kg_per_kwh_heat)

        def effect(heat_kw: Floats) -> tuple[dict[str, Floats], Floats]:
            return {self.bus: heat_kw}, curve.value(heat_kw) * per_fuel + heat_kw * per_heat

        return self.unit_flexibility(context, effect, breakpoints_of(curve))
