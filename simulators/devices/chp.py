"""What the engine package and the microturbine share: a generator, and heat from the exhaust."""

from __future__ import annotations

from simulators.bus import Port, Rank
from simulators.devices.base import Nameplate, Rig
from simulators.devices.unit import Unit, UnitSettings


class Chp(Unit):
    output = "power"
    efficiency_key = "electric_efficiency"
    cost_item = "chp_fuel"

    def __init__(
        self, name: str, nameplate: Nameplate, rig: Rig, settings: UnitSettings, machines: int = 1
    ) -> None:
        super().__init__(name, nameplate, rig, settings, machines)
        self.bus = rig.buses[nameplate["bus"]]
        self.generator = self.bus.attach(Rank.GENERATION)
        self._recovered_share: float = nameplate["thermal_efficiency"]
        self._exhaust = Port()
        if nameplate["heat_bus"]:
            loop = rig.loops[nameplate["heat_bus"]]
            loop.source_kw += self._recovered_share * self.max_kw / self._efficiency(self.max_kw)
            self._exhaust = loop.attach()

    def offer(self, seconds: float) -> None:
        # The ramp limits how a setpoint is followed. The governor answers the bus at once.
        self.generator.offer(self.level_after(seconds / 2), self.least_kw, self.on_load_kw)

    def convert(self) -> None:
        self.fire(self.generator.kw)
        self._exhaust.kw = self.fuel_kw * self._recovered_share

    def measurements(self) -> dict[str, float]:
        flows = {"power_kw": self.generator.kw, "heat_kw": self._exhaust.kw}
        return super().measurements() | flows
