"""The converter that holds up a DC bus from an AC bus."""

from __future__ import annotations

from simulators.bus import Rank
from simulators.devices.base import Choice, Nameplate, PlantContext, Simulator
from simulators.devices.curves import Conversion


class Interlink(Simulator):
    possible_defects = ("trip", "derated", "stuck")

    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        super().__init__(name, nameplate, context)
        self.ac_bus, self.dc_bus = (
            context.buses[nameplate["ac_bus"]],
            context.buses[nameplate["dc_bus"]],
        )
        self._ac, self._dc = self.ac_bus.attach(Rank.LINK), self.dc_bus.attach(Rank.LINK)
        self._conversion = Conversion(nameplate["efficiency"], nameplate["max_power_kw"])
        self._may_run = self.setpoints["run_command"] = Choice(1.0, 0.0, 1.0, safe=1.0)
        context.links.append(self)

    @property
    def throughput_kw(self) -> float:
        return abs(self._ac.kw)

    def setpoints_for(self, output_kw: float) -> dict[str, float]:
        return {"run_command": float(output_kw != 0)}

    def pass_to_ac(self, excess_kw: float) -> None:
        if excess_kw:
            self._dc.kw, self._ac.kw = self._flows(self._dc.kw - excess_kw)

    def pass_to_dc(self, excess_kw: float) -> None:
        if excess_kw:
            self._ac.kw, self._dc.kw = self._flows(self._ac.kw - excess_kw)

    def measurements(self) -> dict[str, float]:
        return {"power_kw": self._dc.kw}

    def _flows(self, target_kw: float) -> tuple[float, float]:
        """What it gives a side that wants a power, and what it then gives the other side."""
        rating_kw = self.nameplate["max_power_kw"] * self._may_run.value * self.defects.share
        if target_kw >= 0:
            given_kw = min(target_kw, rating_kw)
            return given_kw, -self._conversion.input_kw(given_kw)
        taken_kw = min(-target_kw, self._conversion.input_kw(rating_kw))
        return -taken_kw, self._conversion.output_kw(taken_kw, rating_kw)
