"""A microturbine: it warms up before it takes load, and cools down before it starts again."""

from __future__ import annotations

from datetime import timedelta

from ems.settings import Duration, PositiveDuration
from simulators.devices.base import Nameplate, PlantContext
from simulators.devices.chp import Chp
from simulators.devices.unit import UnitSettings
from simulators.settings import read_settings


class MicroturbineSettings(UnitSettings):
    warm_up: Duration = timedelta(minutes=2)
    cool_down: Duration = timedelta(minutes=10)
    ramp_time: PositiveDuration = timedelta(minutes=1)


class Microturbine(Chp):
    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        super().__init__(
            name, nameplate, context, read_settings(context.site, name, MicroturbineSettings)
        )
