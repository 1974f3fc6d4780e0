"""A fired boiler, which the loop's thermostat raises above its setpoint when heat runs short."""

from __future__ import annotations

from datetime import timedelta

from ems.settings import Duration, PositiveDuration
from simulators.devices.base import Calendar, Nameplate, Rig
from simulators.devices.unit import Unit, UnitSettings


class BoilerSettings(UnitSettings):
    warm_up: Duration = timedelta(0)
    cool_down: Duration = timedelta(0)
    ramp_time: PositiveDuration = timedelta(minutes=3)
    backup_thermostat: bool = True


class Boiler(Unit):
    output = "heat"
    efficiency_key = "efficiency"
    cost_item = "boiler_fuel"

    def __init__(self, name: str, nameplate: Nameplate, rig: Rig) -> None:
        settings = rig.settings(name, BoilerSettings)
        super().__init__(name, nameplate, rig, settings)
        self.backup_kw = 0.0
        self._maintenance = Calendar(nameplate["maintenance"], rig.site)
        self._is_in_service = True
        loop = rig.loops[nameplate["bus"]]
        loop.source_kw += self.max_kw
        self._flow = loop.attach()
        if settings.backup_thermostat:
            loop.backups.append(self)

    @property
    def output_kw(self) -> float:
        return self._flow.kw

    @property
    def spare_kw(self) -> float:
        return (self.max_kw - self.ordered_kw) * self._is_in_service

    @property
    def wanted_kw(self) -> float:
        return self.ordered_kw + self.backup_kw * self._is_in_service

    def sense(self, minute: int) -> None:
        super().sense(minute)
        self._is_in_service = not self._maintenance.holds(minute)

    def offer(self, seconds: float) -> None:
        self._flow.kw = self.level_after(seconds / 2)
        self.fire(self._flow.kw)

    def advance(self, seconds: float) -> None:
        super().advance(seconds)
        if self._flow.kw:
            self.emit(self._flow.kw * seconds / 3600 * self.nameplate["emission_kg_per_kwh_heat"])

    def measurements(self) -> dict[str, float]:
        return super().measurements() | {"heat_kw": self._flow.kw}
