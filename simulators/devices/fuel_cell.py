"""A fuel cell from hot standby: its reformer is slow, so it ramps more gently than an engine."""

from __future__ import annotations

from datetime import timedelta

from ems.settings import Duration, PositiveDuration
from simulators.devices.base import Nameplate, PlantContext
from simulators.devices.chp import Chp
from simulators.devices.unit import UnitSettings
from simulators.settings import read_settings


class FuelCellSettings(UnitSettings):
    warm_up: Duration = timedelta(minutes=1)
    cool_down: Duration = timedelta(minutes=5)
    ramp_time: PositiveDuration = timedelta(minutes=3)


class FuelCell(Chp):
    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        super().__init__(
            name, nameplate, context, read_settings(context.site, name, FuelCellSettings)
        )
