"""One file for each simulated device. A new kind joins `SIMULATORS`, and nothing else changes."""

from collections.abc import Callable

from simulators.devices.base import Nameplate, Rig, Simulator
from simulators.devices.battery import Battery
from simulators.devices.boiler import Boiler
from simulators.devices.bypass import BypassConverter
from simulators.devices.engines import EnginePackage
from simulators.devices.heat_load import HeatLoad
from simulators.devices.load import ElectricLoad
from simulators.devices.meter import GridMeter
from simulators.devices.microturbine import Microturbine
from simulators.devices.pv import PvField
from simulators.devices.wind import WindEmulator


def _chp(name: str, nameplate: Nameplate, rig: Rig) -> Simulator:
    is_turbine = nameplate["technology"] == "microturbine"
    return (Microturbine if is_turbine else EnginePackage)(name, nameplate, rig)


def _load(name: str, nameplate: Nameplate, rig: Rig) -> Simulator:
    return (HeatLoad if nameplate["bus"] in rig.loops else ElectricLoad)(name, nameplate, rig)


SIMULATORS: dict[str, Callable[[str, Nameplate, Rig], Simulator]] = {
    "battery": Battery,
    "boiler": Boiler,
    "bypass_converter": BypassConverter,
    "chp": _chp,
    "grid": GridMeter,
    "load": _load,
    "pv": PvField,
    "wind": WindEmulator,
}
