"""A cable or a transformer, with the instruments at its ends. Its network solves the load flow."""

from __future__ import annotations

import math

from simulators.devices.base import Nameplate, PlantContext, Simulator
from simulators.load_flow import Branch
from simulators.settings import CommonSettings, read_settings


class Line(Simulator):
    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        settings = read_settings(context.site, name, CommonSettings)
        super().__init__(name, nameplate, context, settings)
        self._kv = context.buses[nameplate["to_bus"]].voltage_kv
        ohm = complex(nameplate["resistance_ohm"], nameplate["reactance_ohm"])
        self._branch = Branch(nameplate["from_bus"], nameplate["to_bus"], 1000 * self._kv**2 / ohm)
        context.branches.append(self._branch)

    @property
    def throughput_kw(self) -> float:
        return abs(self._branch.sent_kva.real)

    def measurements(self) -> dict[str, float]:
        sent_kva = self._branch.sent_kva
        return {
            "power_kw": sent_kva.real,
            "reactive_power_kvar": sent_kva.imag,
            "current_a": abs(self._branch.current_kva) / (math.sqrt(3) * self._kv),
            "voltage_pu": abs(self._branch.to_pu),
            "loss_kw": self._branch.lost_kva.real,
        }
