"""Combined heat and power (Aluisio et al., Eqs. 5 to 12).

fuel = P / η(P)        heat = ξ · fuel
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from ems.devices.base import Quantity, Reference, Terminal
from ems.devices.efficiency import Efficiency
from ems.devices.scope import Scope
from ems.devices.unit import UNIT_QUANTITIES, Unit
from ems.settings import Fraction, NonNegative, Positive, SettingError

_MOST_TOTAL_EFFICIENCY = 1.11  # condensing, on the lower heating value of gas


class Chp(Unit):
    """A reciprocating engine or a microturbine, with or without heat recovery."""

    kind: Literal["chp"]
    technology: Literal["engine", "microturbine"] = "engine"
    """Chooses the simulator. The equations are the same."""
    bus: str
    """The electric bus that it feeds."""
    heat_bus: str | None = None
    """The bus that takes the recovered heat."""
    fuel: str
    """A name under `[fuels]`."""
    max_power_kw: Positive
    """Rated electric power."""
    min_power_kw: NonNegative = 0
    """Least stable power while it runs."""
    electric_efficiency: Efficiency
    """Electric power over fuel power."""
    thermal_efficiency: Fraction = 0
    """Recovered heat over fuel power."""

    output: ClassVar[str] = "power"
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "power_kw": Quantity("Electric output", required=True),
        "heat_kw": Quantity("Recovered heat"),
        "power_setpoint_kw": Quantity("Electric output; 0 is off", "setpoint", required=True),
        **UNIT_QUANTITIES,
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.electric_efficiency.check("electric_efficiency", self.max_power_kw)
        best = self.electric_efficiency.over(self.max_power_kw).extremes[1]
        if best + self.thermal_efficiency > _MOST_TOTAL_EFFICIENCY:
            total = best + self.thermal_efficiency
            cause = f"with electric_efficiency it adds up to {total:.2f}, more than the fuel holds"
            raise SettingError("thermal_efficiency", cause)
        if self.heat_bus and not self.thermal_efficiency:
            raise SettingError("heat_bus", "needs a thermal_efficiency above 0")
        if self.thermal_efficiency and not self.heat_bus:
            raise SettingError("thermal_efficiency", "needs a heat_bus to take the heat")
        return self

    def references(self) -> Sequence[Reference]:
        heat = [Reference("heat_bus", "buses", self.heat_bus, "heat")] if self.heat_bus else []
        bus = Reference("bus", "buses", self.bus, "electricity")
        return [bus, Reference("fuel", "fuels", self.fuel), *heat]

    def terminals(self) -> Sequence[Terminal]:
        heat = [Terminal(self.heat_bus, "heat_kw")] if self.heat_bus else []
        return [Terminal(self.bus, "power_kw"), *heat]

    def write_equations(self, scope: Scope) -> None:
        power = self.dispatch(scope)
        curve = self.electric_efficiency.input_curve(self.max_power_kw)
        fuel = scope.model.curve(f"{scope.name}.fuel_kw", power, curve)
        if self.heat_bus:
            scope.report("heat_kw", fuel * self.thermal_efficiency)
        scope.burn(self.fuel, fuel, "chp_fuel")
