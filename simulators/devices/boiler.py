"""A fired boiler."""

from __future__ import annotations

from datetime import timedelta

from ems.settings import Duration, PositiveDuration
from simulators.devices.base import Nameplate, PlantContext
from simulators.devices.burner import Burner
from simulators.devices.thermal_unit import ThermalUnit, ThermalUnitSettings
from simulators.settings import read_settings


class BoilerSettings(ThermalUnitSettings):
    warm_up: Duration = timedelta(0)
    cool_down: Duration = timedelta(0)
    ramp_time: PositiveDuration = timedelta(minutes=3)


class Boiler(ThermalUnit):
    output = "heat"

    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        settings = read_settings(context.site, name, BoilerSettings)
        super().__init__(name, nameplate, context, settings, context.loops[nameplate["bus"]])
        self._burner = Burner(self, "efficiency", "boiler_fuel")

    @property
    def throughput_kw(self) -> float:
        return self.outlet.kw

    def sense(self, minute: int) -> None:
        super().sense(minute)
        self._burner.sense(minute)

    def offer(self, seconds: float) -> None:
        self.outlet.kw = self.mean_output_kw(seconds)
        self._burner.fire(self.outlet.kw)

    def advance(self, seconds: float) -> None:
        super().advance(seconds)
        self._burner.advance(seconds)
        if heat_kwh := self.outlet.kw * seconds / 3600:
            self.context.emit(heat_kwh * self.nameplate["emission_kg_per_kwh_heat"])

    def measurements(self) -> dict[str, float]:
        flows = {"heat_kw": self.outlet.kw, "fuel_kwh": self._burner.fuel_kwh}
        return super().measurements() | flows
