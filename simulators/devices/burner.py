"""A unit's fuel consumption, with its cost and emissions."""

from __future__ import annotations

from simulators.devices.curves import efficiency_curve
from simulators.devices.unit import Unit

_WARM_UP_FUEL_SHARE = 0.2  # of a machine's fuel at full load


class Burner:
    def __init__(self, unit: Unit, efficiency_key: str, cost_item: str) -> None:
        self._unit, self._context, self._cost_item = unit, unit.context, cost_item
        self._efficiency = efficiency_curve(unit.nameplate[efficiency_key], unit.max_kw)
        self.full_load_kw = unit.max_kw / self._efficiency(unit.max_kw)
        self._warm_up_kw = _WARM_UP_FUEL_SHARE * self.full_load_kw / len(unit.machines)
        self._name: str = unit.nameplate["fuel"]
        self._fuel = unit.context.site.fuels[self._name].model_dump()
        self._price_per_kwh = self.fuel_kw = self.fuel_kwh = 0.0
        unit.context.meters.fuel_kwh[self._name] = unit.context.meters.costs[cost_item] = 0.0

    def sense(self, minute: int) -> None:
        price = self._context.conditions.actual(self._fuel["price_per_unit"], minute)
        self._price_per_kwh = price / self._fuel["heating_value_kwh_per_unit"]

    def fire(self, output_kw: float, efficiency_share: float = 1.0) -> None:
        """The curve is read at the share of what the unit can give at present."""
        efficiency = self._efficiency(output_kw / self._unit.capacity_share) * efficiency_share
        self.fuel_kw = output_kw / efficiency + self._unit.warming * self._warm_up_kw

    def advance(self, seconds: float) -> None:
        if self.fuel_kw:
            burnt_kwh, meters = self.fuel_kw * seconds / 3600, self._context.meters
            self.fuel_kwh += burnt_kwh
            meters.fuel_kwh[self._name] += burnt_kwh
            meters.costs[self._cost_item] += burnt_kwh * self._price_per_kwh
            self._context.emit(burnt_kwh * self._fuel["emission_kg_per_kwh"])
