"""A generator with a cost curve in place of a fuel."""

from __future__ import annotations

from datetime import timedelta

from ems.settings import Duration, PositiveDuration
from simulators.devices.base import Nameplate, PlantContext
from simulators.devices.curves import polynomial
from simulators.devices.genset import Genset
from simulators.devices.unit import UnitSettings
from simulators.settings import read_settings


class GeneratorSettings(UnitSettings):
    warm_up: Duration = timedelta(seconds=20)
    cool_down: Duration = timedelta(seconds=30)
    ramp_time: PositiveDuration = timedelta(minutes=1)


class Generator(Genset):
    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        super().__init__(
            name, nameplate, context, read_settings(context.site, name, GeneratorSettings)
        )
        self._hourly_cost = [nameplate[f"cost_per_{unit}"] for unit in ("h", "kwh", "kw2_h")]
        self._pay = context.meters.tariff("generation", float(any(self._hourly_cost)))

    def advance(self, seconds: float) -> None:
        super().advance(seconds)
        if self.firing:
            hours, power_kw = seconds / 3600, self.generator.kw
            self._pay(polynomial(self._hourly_cost, power_kw) * hours)
            self.context.emit(power_kw * hours * self.nameplate["emission_kg_per_kwh"])
