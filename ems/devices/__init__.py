"""One file for each kind of device. A new kind joins `AnyDevice`, and nothing else changes."""

from typing import Annotated

from pydantic import Field

from ems.devices.battery import Battery
from ems.devices.boiler import Boiler
from ems.devices.bypass import BypassConverter
from ems.devices.chp import Chp
from ems.devices.grid import Grid
from ems.devices.load import Load
from ems.devices.pv import Pv
from ems.devices.wind import Wind

AnyDevice = Annotated[
    Chp | Boiler | Battery | Grid | BypassConverter | Pv | Wind | Load, Field(discriminator="kind")
]
