"""An electric load. A programmable one draws the P and Q that it is told, within its kVA."""

from __future__ import annotations

import math

from simulators.devices.base import Nameplate, PlantContext
from simulators.devices.demand import Demand
from simulators.settings import CommandSettings, read_settings


class ElectricLoad(Demand):
    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        settings = read_settings(context.site, name, CommandSettings)
        super().__init__(name, nameplate, context, settings)
        self._kvar_per_kw = math.tan(math.acos(nameplate["power_factor"]))
        self._target_kvar = 0.0
        context.buses[nameplate["bus"]].reactive_flows.append(self._draw_reactive_power)

    def offer(self, seconds: float) -> None:
        kw = self.target_kw
        kvar = kw * self._kvar_per_kw
        self.reactive.follow(kvar)
        if self.is_programmable:
            kvar = self.reactive.value
        if (kva := math.hypot(kw, kvar)) > self.rating_kva:
            kw, kvar = kw * self.rating_kva / kva, kvar * self.rating_kva / kva
        self.draw(kw)
        self._target_kvar = 0.0 if self.port.withheld_kw else kvar

    def _draw_reactive_power(self) -> None:
        """What is shed takes its Q along."""
        served_share = self.port.kw / self.port.min_kw if self.port.min_kw else 1.0
        self.port.kvar = -self._target_kvar * served_share

    def measurements(self) -> dict[str, float]:
        return {
            "power_kw": -self.port.kw,
            "reactive_power_kvar": -self.port.kvar,
            "temperature_c": 0.0,
        }
