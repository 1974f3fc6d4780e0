"""One file for each kind of device. A new kind joins `AnyDevice`, and nothing else changes."""

from typing import Annotated

from pydantic import Field

from ems.devices.battery import Battery
from ems.devices.boiler import Boiler
from ems.devices.bypass import BypassConverter
from ems.devices.chp import Chp
from ems.devices.converter import Converter
from ems.devices.generator import Generator
from ems.devices.grid import Grid
from ems.devices.heat_pump import HeatPump
from ems.devices.interlink import Interlink
from ems.devices.job import Job
from ems.devices.line import Line
from ems.devices.load import Load
from ems.devices.pv import Pv
from ems.devices.source import Source
from ems.devices.thermal_store import ThermalStore
from ems.devices.wind import Wind

AnyDevice = Annotated[
    Chp
    | Generator
    | Boiler
    | Converter
    | HeatPump
    | Battery
    | ThermalStore
    | Grid
    | BypassConverter
    | Interlink
    | Line
    | Pv
    | Wind
    | Source
    | Load
    | Job,
    Field(discriminator="kind"),
]
