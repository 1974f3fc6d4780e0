"""An electric generating unit, whose governor helps to balance an island."""

from __future__ import annotations

from simulators.bus import Rank
from simulators.devices.base import Nameplate, PlantContext
from simulators.devices.inverter import Inverter
from simulators.devices.unit import Unit, UnitSettings


class Genset(Unit):
    output = "power"

    def __init__(
        self,
        name: str,
        nameplate: Nameplate,
        context: PlantContext,
        settings: UnitSettings,
        machines: int = 1,
    ) -> None:
        super().__init__(name, nameplate, context, settings, machines)
        self.bus = context.buses[nameplate["bus"]]
        self._inverter = Inverter(self, Rank.GENERATION, lambda: self.on_load_kw > 0)
        self.generator = self._inverter.port

    @property
    def throughput_kw(self) -> float:
        return self.generator.kw

    def offer(self, seconds: float) -> None:
        # The ramp limits how a setpoint is followed. The governor answers the bus at once.
        self._inverter.offer(self.mean_output_kw(seconds), self.floor_kw, self.on_load_kw)

    def measurements(self) -> dict[str, float]:
        return super().measurements() | self._inverter.measurements()
