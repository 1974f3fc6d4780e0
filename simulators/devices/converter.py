"""An electric boiler, a chiller or a heat exchanger: it gives only what its input allows."""

from __future__ import annotations

from datetime import timedelta

from ems.settings import Duration, PositiveDuration
from simulators.bus import Rank
from simulators.devices.base import Nameplate, PlantContext
from simulators.devices.curves import Conversion
from simulators.devices.thermal_unit import ThermalUnit, ThermalUnitSettings
from simulators.loop import Readiness
from simulators.settings import read_settings


class ConverterSettings(ThermalUnitSettings):
    warm_up: Duration = timedelta(0)
    cool_down: Duration = timedelta(0)
    ramp_time: PositiveDuration = timedelta(seconds=30)


class Converter(ThermalUnit):
    output = "output"

    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        settings = read_settings(context.site, name, ConverterSettings)
        super().__init__(name, nameplate, context, settings, context.loops[nameplate["output_bus"]])
        self._conversion = Conversion(nameplate["efficiency"], self.max_kw)
        self._inlet = context.bus(nameplate["input_bus"]).attach(Rank.AUXILIARY)
        self._feeding_loop = context.loops.get(nameplate["input_bus"])
        self._aimed_kw = 0.0
        if self._feeding_loop:
            context.heat_transfers.append(self._pass_on)

    @property
    def throughput_kw(self) -> float:
        return -self._inlet.kw

    @property
    def readiness(self) -> Readiness:
        lacks_input = self._feeding_loop.is_low if self._feeding_loop else self._inlet.was_moved
        return Readiness.SHORT_OF_INPUT if lacks_input else super().readiness

    @property
    def raised_kw(self) -> float:
        return max(super().raised_kw, 0.0) if self._inlet.was_moved else super().raised_kw

    def offer(self, seconds: float) -> None:
        self.outlet.kw = self._aimed_kw = self.mean_output_kw(seconds)
        drawn_kw = self._conversion.input_kw(self._aimed_kw)
        self._inlet.offer(-drawn_kw, -drawn_kw, 0.0)

    def convert(self) -> None:
        self._pass_on()

    def measurements(self) -> dict[str, float]:
        return super().measurements() | {"output_kw": self.outlet.kw, "input_kw": -self._inlet.kw}

    def _pass_on(self) -> float:
        """Give what the input that it got allows. Returns by how much that changed the output."""
        before_kw = self.outlet.kw
        self.outlet.kw = self._conversion.output_kw(-self._inlet.kw, self._aimed_kw)
        return abs(self.outlet.kw - before_kw)
