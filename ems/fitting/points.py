"""The points and series that the estimates read."""

from __future__ import annotations

from ems.devices.kinds.chp import Chp
from ems.site.schema import Site

FUEL, SOC, ENERGY = "fuel_kw", "soc_percent", "energy_kwh"
_STORAGE = ("power_kw", SOC, ENERGY)
_QUANTITIES = {
    "chp": ("power_kw", FUEL, "heat_kw"),
    "generator": ("power_kw", FUEL),
    "boiler": ("heat_kw", FUEL),
    "converter": ("output_kw", "input_kw"),
    "heat_pump": ("power_kw", "heat_kw", "cooling_kw"),
    "battery": _STORAGE,
    "thermal_store": _STORAGE,
}


def wanted_points(site: Site) -> list[str]:
    return [
        f"{name}.{quantity}"
        for name, device in site.devices.items()
        for quantity in _QUANTITIES.get(device.kind, ())
    ]


def wanted_series(site: Site) -> list[str]:
    """The forecast series on which an efficiency depends."""
    units = (each for each in site.devices.values() if isinstance(each, Chp))
    return sorted({need.name for unit in units for need in unit.series_needs()})


def counter_of(power: str) -> str:
    """`chp.fuel_kwh` for `chp.fuel_kw`."""
    return f"{power}h"
