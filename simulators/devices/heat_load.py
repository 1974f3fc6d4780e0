"""A heat or cooling load on its bus's water loop."""

from __future__ import annotations

from ems.errors import InputError
from simulators.devices.base import Nameplate, PlantContext
from simulators.devices.demand import Demand
from simulators.loop import LoopSettings
from simulators.settings import CommandSettings, read_settings


class HeatLoadSettings(CommandSettings, LoopSettings):
    pass


class HeatLoad(Demand):
    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        self._loop = context.loops[nameplate["bus"]]
        settings = read_settings(context.site, name, HeatLoadSettings)
        super().__init__(name, nameplate, context, settings)
        if settings.model_fields_set & LoopSettings.model_fields.keys():
            if self._loop.settings.model_fields_set:
                cause = f"another load already describes the loop of bus '{self._loop.name}'"
                raise InputError(context.site.problem(("devices", name, "simulation"), cause))
            self._loop.settings = settings

    def offer(self, seconds: float) -> None:
        self.draw(self.target_kw)

    def measurements(self) -> dict[str, float]:
        return {
            "power_kw": -self.port.kw,
            "reactive_power_kvar": 0.0,
            "temperature_c": self._loop.temperature_c,
        }
