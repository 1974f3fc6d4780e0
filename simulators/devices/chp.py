"""Base of engines, turbines and fuel cells: fuel, ambient derating and heat recovery."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simulators.bus import Port
from simulators.devices.base import Nameplate, PlantContext
from simulators.devices.burner import Burner
from simulators.devices.genset import Genset
from simulators.devices.unit import UnitSettings


class Chp(Genset):
    def __init__(
        self,
        name: str,
        nameplate: Nameplate,
        context: PlantContext,
        settings: UnitSettings,
        machines: int = 1,
    ) -> None:
        super().__init__(name, nameplate, context, settings, machines)
        self._burner = Burner(self, "electric_efficiency", "chp_fuel")
        self._efficiency_share = 1.0
        relief = nameplate["tax_relief"]
        refund_per_kwh = relief["units_per_kwh"] * relief["relief_per_unit"] if relief else 0
        self._claim_relief = context.meters.tariff("fuel_tax_relief", -refund_per_kwh)
        self._exhaust = Port()
        if nameplate["heat_bus"]:
            loop = context.loops[nameplate["heat_bus"]]
            loop.source_kw += self._heat_kw(self._burner.full_load_kw, self.max_kw)
            self._exhaust = loop.attach()

    def sense(self, minute: int) -> None:
        self._burner.sense(minute)
        if derating := self.nameplate["derating"]:
            air_c = self.context.conditions.actual(
                derating["air_temperature_c"], minute, "temperature"
            )
            self._efficiency_share = _share_at(air_c, derating["efficiency"])
            self.derate(_share_at(air_c, derating["power"]))

    def convert(self) -> None:
        self._burner.fire(self.generator.kw, self._efficiency_share)
        self._exhaust.kw = self._heat_kw(self._burner.fuel_kw, self.generator.kw)

    def advance(self, seconds: float) -> None:
        super().advance(seconds)
        self._burner.advance(seconds)
        self._claim_relief(self.generator.kw * seconds / 3600)

    def measurements(self) -> dict[str, float]:
        flows = {"heat_kw": self._exhaust.kw, "fuel_kwh": self._burner.fuel_kwh}
        return super().measurements() | flows

    def _heat_kw(self, fuel_kw: float, power_kw: float) -> float:
        nameplate = self.nameplate
        if nameplate["heat_loss"] is not None:
            return float(fuel_kw - power_kw - nameplate["heat_loss"] * fuel_kw)
        if nameplate["heat_to_power"]:
            return float(nameplate["heat_to_power"] * power_kw)
        return float(nameplate["thermal_efficiency"] * fuel_kw)


def _share_at(air_c: float, pairs: Sequence[Sequence[float]]) -> float:
    if not pairs:
        return 1.0
    return float(np.interp(air_c, [pair[0] for pair in pairs], [pair[1] for pair in pairs]))
