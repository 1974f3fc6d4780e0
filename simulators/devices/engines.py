"""A package of gas engines that start as the load needs them, and share it equally."""

from __future__ import annotations

import math
from datetime import timedelta

from pydantic import Field

from ems.settings import Duration, PositiveDuration
from simulators.devices.base import Nameplate, PlantContext
from simulators.devices.chp import Chp
from simulators.devices.machine import Phase
from simulators.devices.unit import UnitSettings
from simulators.settings import read_settings

# Shares of an engine's rating. The gap between them keeps an engine from starting and stopping.
_NEXT_STARTS_ABOVE = 0.9
_LAST_STOPS_BELOW = 0.7


class EngineSettings(UnitSettings):
    engines: int = Field(2, ge=1, le=16, strict=True)
    warm_up: Duration = timedelta(seconds=20)
    cool_down: Duration = timedelta(seconds=30)
    ramp_time: PositiveDuration = timedelta(minutes=1)


class EnginePackage(Chp):
    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        settings = read_settings(context.site, name, EngineSettings)
        super().__init__(name, nameplate, context, settings, settings.engines)

    def machines_for(self, output_kw: float) -> int:
        if not any(tie.is_passing for tie in self.bus.ties):
            return len(self.machines)  # no grid takes up a step of load, so all stand ready
        fewest = math.ceil(output_kw / (_NEXT_STARTS_ABOVE * self.machine_kw))
        maximum = math.ceil(output_kw / (_LAST_STOPS_BELOW * self.machine_kw))
        return min(max(self.firing, fewest), maximum)

    def measurements(self) -> dict[str, float]:
        on_load = [machine.phase is Phase.ON_LOAD for machine in self.machines]
        each_kw = self.generator.kw / max(sum(on_load), 1)
        shares = {f"engine{n}_kw": each_kw * is_on for n, is_on in enumerate(on_load, start=1)}
        return super().measurements() | shares
