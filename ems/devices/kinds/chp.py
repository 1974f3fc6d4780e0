"""Combined heat and power (Aluisio et al., Eqs. 5 to 12).

    fuel = P / η(P)        heat = ξ · fuel

Heat may instead be the fuel's energy that is neither power nor lost (Li and Xu, Eq. 2), or a
multiple of the power (Bonfiglio et al., Eq. 8). Warm air scales the whole curve, by k in power and
by e in efficiency (Bonfiglio et al., Eqs. 15 to 18):

    P ≤ k · P_max        fuel = P / (e · η(P / k))
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ems.devices.interface.control import DeviceContext, Flexibility, breakpoints_of
from ems.devices.interface.planning import Scope, SeriesNeed, needs
from ems.devices.interface.points import Quantity
from ems.devices.interface.terms import Reference, Terminal
from ems.devices.parts.efficiency import Efficiency
from ems.devices.parts.inverter import INVERTER_QUANTITIES, Inverter
from ems.devices.parts.unit import UNIT_QUANTITIES, Unit
from ems.model.arrays import Floats
from ems.model.expression import Expression
from ems.settings import Fraction, NonNegative, Number, Positive, Profile, SettingError, Settings

_MAX_TOTAL_EFFICIENCY = 1.11  # condensing, on the lower heating value of gas
_HEAT_SETTINGS = ("thermal_efficiency", "heat_loss", "heat_to_power")
_MILD_AIR_C = 15.0
_Flow = TypeVar("_Flow", Expression, Floats)
_Shares = tuple[tuple[float, float], ...]


def _rising(pairs: _Shares) -> _Shares:
    if any(a[0] >= b[0] for a, b in pairwise(pairs)):
        raise ValueError("the temperatures must rise from pair to pair")
    return pairs


_ByTemperature = Annotated[
    tuple[tuple[Number, Annotated[Positive, Field(le=1)]], ...], AfterValidator(_rising)
]


class Derating(Settings):
    """How warm air lowers a turbine's power and efficiency. Pairs are joined by straight lines."""

    air_temperature_c: Profile = "temperature_c"
    """The air at its intake."""
    power: _ByTemperature = ()
    """Pairs [°C, share of the rated power]."""
    efficiency: _ByTemperature = ()
    """Pairs [°C, share of the efficiency]."""


class TaxRelief(Settings):
    """Part of the fuel is bought free of tax (Bonfiglio et al., Eq. 14)."""

    units_per_kwh: Positive
    """Units of fuel that are relieved for each kWh of electricity."""
    relief_per_unit: Positive
    """How much less each such unit costs."""


class Chp(Inverter, Unit):
    """An engine, a microturbine or a fuel cell, with or without heat recovery."""

    kind: Literal["chp"]
    technology: Literal["engine", "microturbine", "fuel_cell"] = "engine"
    """Chooses the simulator. The equations are the same."""
    bus: str
    """The electric bus that it feeds."""
    heat_bus: str | None = None
    """The bus that takes the heat. It needs one of the three settings of how much that is."""
    fuel: str
    """A name under `[fuels]`."""
    max_power_kw: Positive
    """Rated electric power."""
    min_power_kw: NonNegative = 0
    """Least stable power while it runs."""
    electric_efficiency: Efficiency
    """Electric power over fuel power."""
    thermal_efficiency: Fraction = 0
    """Heat over fuel power."""
    heat_loss: Fraction | None = None
    """The share of the fuel that is lost; what is neither lost nor electricity is heat."""
    heat_to_power: NonNegative = 0
    """Heat over electric power."""
    derating: Derating | None = None
    tax_relief: TaxRelief | None = None

    output: ClassVar[str] = "power"
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "power_kw": Quantity("Electric output", required=True),
        "heat_kw": Quantity("Recovered heat"),
        "fuel_kwh": Quantity("Fuel meter"),
        "power_setpoint_kw": Quantity("Electric output; 0 is off", "setpoint", required=True),
        **UNIT_QUANTITIES,
        **INVERTER_QUANTITIES,
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.electric_efficiency.check("electric_efficiency", self.max_power_kw)
        fields = type(self).model_fields
        given = [key for key in _HEAT_SETTINGS if getattr(self, key) != fields[key].default]
        if len(given) > 1:
            raise SettingError(given[1], f"cannot be given together with {given[0]}")
        if self.heat_bus and not given:
            raise SettingError("heat_bus", f"needs one of {', '.join(_HEAT_SETTINGS)}")
        if given and not self.heat_bus:
            raise SettingError(given[0], "needs a heat_bus to take the heat")
        best = self.electric_efficiency.over(self.max_power_kw).extremes[1]
        total = best * (1 + self.heat_to_power) + self.thermal_efficiency + (self.heat_loss or 0)
        if total > (_MAX_TOTAL_EFFICIENCY if self.heat_loss is None else 1):
            cause = f"with electric_efficiency it adds up to {total:.2f}, more than the fuel holds"
            raise SettingError(given[0], cause)
        return self

    def references(self) -> Sequence[Reference]:
        heat = [Reference("heat_bus", "buses", self.heat_bus, "heat")] if self.heat_bus else []
        bus = Reference("bus", "buses", self.bus, "electricity")
        return [bus, Reference("fuel", "fuels", self.fuel), *heat]

    def terminals(self) -> Sequence[Terminal]:
        heat = [Terminal(self.heat_bus, "heat_kw")] if self.heat_bus else []
        return [Terminal(self.bus, "power_kw"), *heat]

    def series_needs(self) -> Sequence[SeriesNeed]:
        return needs(self.derating.air_temperature_c, "°C", -70, 70) if self.derating else ()

    def write_equations(self, scope: Scope) -> None:
        power, fuel = self._power_and_fuel(scope)
        if self.heat_bus:
            scope.report("heat_kw", self._heat(power, fuel))
        scope.burn(self.fuel, fuel, "chp_fuel")
        if relief := self.tax_relief:
            scope.pay("fuel_tax_relief", power, -relief.units_per_kwh * relief.relief_per_unit)

    def flexibility(self, context: DeviceContext) -> Flexibility:
        curve = self.electric_efficiency.input_curve(self.max_power_kw)
        size = quality = 1.0
        if self.derating:
            air_c = np.array(context.profile(self.derating.air_temperature_c, _MILD_AIR_C))
            size = max(float(_share(self.derating.power, air_c)), self.min_kw / self.max_kw)
            quality = float(_share(self.derating.efficiency, air_c))
        relief, fuel_cost_per_kwh = self.tax_relief, context.fuel_cost_per_kwh(self.fuel)
        refund = context.weighted_cost(
            relief.units_per_kwh * relief.relief_per_unit if relief else 0
        )

        def effect(power_kw: Floats) -> tuple[dict[str, Floats], Floats]:
            fuel_kw = curve.value(np.minimum(power_kw / size, curve.end)) * (size / quality)
            heat = {self.heat_bus: self._heat(power_kw, fuel_kw)} if self.heat_bus else {}
            return {self.bus: power_kw, **heat}, fuel_kw * fuel_cost_per_kwh - power_kw * refund

        return self.unit_flexibility(context, effect, breakpoints_of(curve), size)

    def _heat(self, power: _Flow, fuel: _Flow) -> _Flow:
        if self.heat_loss is not None:
            return fuel * (1 - self.heat_loss) - power
        return fuel * self.thermal_efficiency + power * self.heat_to_power

    def _power_and_fuel(self, scope: Scope) -> tuple[Expression, Expression]:
        model, name = scope.model, scope.name
        curve = self.electric_efficiency.input_curve(self.max_power_kw)
        if self.derating is None:
            power = self.dispatch(scope)
            return power, model.curve(f"{name}.fuel_kw", power, curve)
        air_c = scope.profile(self.derating.air_temperature_c)
        size = np.maximum(_share(self.derating.power, air_c), self.min_kw / self.max_kw)
        power = self.dispatch(scope, size)
        cold_power = model.variable(f"{name}.cold_power_kw", 0, self.max_power_kw)
        model.equal(f"{name} derating", cold_power, power * (1 / size))
        cold_fuel = model.curve(f"{name}.cold_fuel_kw", cold_power, curve)
        return power, cold_fuel * (size / _share(self.derating.efficiency, air_c))


def _share(pairs: _Shares, air_c: Floats) -> Floats:
    temperatures_c, shares = zip(*(pairs or [(0.0, 1.0)]), strict=True)
    return np.asarray(np.interp(air_c, temperatures_c, shares))
