"""What all that the weather drives shares: it clips at its rating and obeys a limit."""

from __future__ import annotations

from ems.settings import Settings
from simulators.bus import Rank
from simulators.devices.base import Nameplate, PlantContext, Setpoint, Simulator
from simulators.devices.inverter import Inverter


class Renewable(Simulator):
    possible_defects = ("trip", "derated", "stuck")

    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        super().__init__(name, nameplate, context)
        context.settings(name, Settings)
        self.max_kw: float = nameplate["max_power_kw"]
        self.weather_kw = 0.0
        self._converter = Inverter(self, Rank.CURTAILMENT)
        if loop := context.loops.get(nameplate["bus"]):
            loop.source_kw += self.max_kw
        self._limit = Setpoint(self.max_kw, 0.0, self.max_kw, safe=self.max_kw)
        self.setpoints["limit_setpoint_kw"] = self._limit

    @property
    def available_kw(self) -> float:
        raise NotImplementedError

    @property
    def throughput_kw(self) -> float:
        return self._converter.port.kw

    def sense(self, minute: int) -> None:
        power_kw = self.context.conditions.actual(self.nameplate["series"], minute, "weather")
        self.weather_kw = min(power_kw, self.max_kw)

    def offer(self, seconds: float) -> None:
        power_kw = min(self.available_kw, self._limit.value, self.max_kw * self.defects.share)
        self._converter.offer(power_kw, 0.0, power_kw)

    def measurements(self) -> dict[str, float]:
        return self._converter.measurements() | {"available_kw": self.available_kw}
