"""Base of loads: they follow a series or a playback setpoint, and are curtailed last."""

from __future__ import annotations

import math

from simulators.bus import Rank
from simulators.devices.base import Choice, Nameplate, PlantContext, Setpoint, Simulator
from simulators.settings import CommandSettings


class Demand(Simulator):
    possible_defects = ("stuck", "load_step")

    def __init__(
        self, name: str, nameplate: Nameplate, context: PlantContext, settings: CommandSettings
    ) -> None:
        super().__init__(name, nameplate, context, settings)
        bus = context.bus(nameplate["bus"])
        self.is_programmable: bool = nameplate["programmable"]
        self.rating_kva: float = nameplate["max_power_kva"] if self.is_programmable else math.inf
        self.port = bus.attach(Rank.SHEDDING)
        self.reactive = Setpoint(
            0.0, -self.rating_kva, self.rating_kva, safe=None, is_playback=True
        )
        self._active = Setpoint(0.0, 0.0, self.rating_kva, safe=None, is_playback=True)
        self._shed = Choice(0.0, 0.0, 1.0)
        self._series_kw = 0.0
        prices = context.site.buses[bus.name]
        self._earn = context.meters.tariff(f"{prices.carrier}_revenue", -prices.revenue_per_kwh)
        self.setpoints = {
            "power_setpoint_kw": self._active,
            "reactive_setpoint_kvar": self.reactive,
            "shed_command": self._shed,
        }

    @property
    def target_kw(self) -> float:
        return self._active.value if self.is_programmable else self._series_kw

    def draw(self, kw: float) -> None:
        kw = max(kw + self.defects.load_step_kw, 0.0)
        self.port.withheld_kw = kw * self._shed.value
        kw -= self.port.withheld_kw
        self.port.offer(-kw, -kw, 0.0)

    def sense(self, minute: int) -> None:
        self._series_kw = self.context.conditions.actual(self.nameplate["power_kw"], minute, "load")
        self._active.follow(min(self._series_kw, self.rating_kva))

    def advance(self, seconds: float) -> None:
        self._earn(-self.port.kw * seconds / 3600)
        if self.port.withheld_kw:
            shed_kwh, more_kwh = (
                self.context.meters.shed_kwh,
                self.port.withheld_kw * seconds / 3600,
            )
            shed_kwh[self.name] = shed_kwh.get(self.name, 0.0) + more_kwh
