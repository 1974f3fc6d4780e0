"""What a device sees while it writes its equations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ems.devices.base import Values
from ems.devices.fuel import Fuel
from ems.model.arrays import Bools, Floats
from ems.model.expression import Expression, Term
from ems.model.model import Model


@dataclass(frozen=True)
class Scope:
    name: str
    model: Model
    state: Values
    series: Mapping[str, Floats]
    fuels: Mapping[str, Fuel]
    islanded: Bools
    """Steps that this one plan must spend off the grid, besides the site's own windows."""
    off_grid: Bools
    """Steps in which no grid is connected, for either reason."""
    minimises_cost: bool
    out_of_service: Bools
    """Steps in which an operator or a fault keeps this device at rest."""
    island_margin: float
    """The share of a battery's range that is left unplanned while off the grid."""

    @property
    def hours(self) -> Floats:
        return self.model.horizon.hours

    def profile(self, setting: float | str) -> Floats:
        if isinstance(setting, str):
            return self.series[setting]
        return np.full(len(self.hours), setting, dtype=float)

    def decision(
        self,
        quantity: str,
        lower: float | Floats,
        upper: float | Floats,
        *,
        is_switch: bool = False,
    ) -> Expression:
        """A variable that is also a column of the plan."""
        column = f"{self.name}.{quantity}"
        variable = self.model.variable(column, lower, upper, is_switch=is_switch)
        self.model.report(column, variable)
        return variable

    def report(self, quantity: str, values: Term) -> None:
        self.model.report(f"{self.name}.{quantity}", values)

    def emit(self, kg_per_h: Expression) -> None:
        self.model.emissions_kg += kg_per_h * self.hours

    def use_primary_energy(self, power_kw: Expression) -> None:
        self.model.primary_energy_kwh += power_kw * self.hours

    def pay(self, item: str, amount: Term, price_per_kwh: float | Floats) -> None:
        """A cost item that appears only where its price is set."""
        if np.any(price_per_kwh):
            self.model.cost(item, (self.model.zero() + amount) * (price_per_kwh * self.hours))

    def burn(self, fuel_name: str, fuel_kw: Expression, cost_item: str) -> None:
        fuel = self.fuels[fuel_name]
        price_per_kwh = self.profile(fuel.price_per_unit) / fuel.heating_value_kwh_per_unit
        self.model.cost(cost_item, fuel_kw * (price_per_kwh * self.hours))
        self.emit(fuel_kw * fuel.emission_kg_per_kwh)
        self.use_primary_energy(fuel_kw * fuel.primary_energy_factor)
        self.report("fuel_kw", fuel_kw)
