"""A unit on a water loop, whose thermostat raises it above its setpoint when it runs short."""

from __future__ import annotations

from simulators.devices.base import Calendar, Nameplate, PlantContext
from simulators.devices.unit import Unit, UnitSettings
from simulators.loop import Readiness, WaterLoop


class ThermalUnitSettings(UnitSettings):
    backup_thermostat: bool = True


class ThermalUnit(Unit):
    def __init__(
        self,
        name: str,
        nameplate: Nameplate,
        context: PlantContext,
        settings: ThermalUnitSettings,
        loop: WaterLoop,
    ) -> None:
        super().__init__(name, nameplate, context, settings)
        self.backup_kw = 0.0
        self._maintenance = Calendar(nameplate["maintenance"], context.site)
        self._is_in_service = True
        loop.source_kw += self.max_kw
        self.outlet = loop.attach()
        if settings.backup_thermostat:
            loop.backups.append(self)

    @property
    def readiness(self) -> Readiness:
        return Readiness.RUNNING if self.ordered_kw else Readiness.IDLE

    @property
    def raised_kw(self) -> float:
        return self.outlet.kw - min(self.ordered_kw, self.max_kw * self.defects.share)

    @property
    def spare_kw(self) -> float:
        return max(self.max_kw * self.defects.share - self.ordered_kw, 0.0) * self._is_in_service

    @property
    def wanted_kw(self) -> float:
        return self.ordered_kw + self.backup_kw * self._is_in_service * bool(self.defects.share)

    def sense(self, minute: int) -> None:
        self._is_in_service = not self._maintenance.holds(minute)
