"""Checks that a site's lines and buses form AC networks with a load flow."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ems.devices.interface.device import Device
from ems.devices.kinds.grid import Grid
from ems.devices.kinds.line import Line
from ems.devices.parts.inverter import Inverter
from ems.settings import SettingError
from ems.site.buses import Bus


def network_errors(
    buses: Mapping[str, Bus], devices: Mapping[str, Device]
) -> Iterator[SettingError]:
    joined = {name: {name} for name, bus in buses.items() if bus.voltage_kv}
    for name, device in devices.items():
        if isinstance(device, Line):
            for key in ("from_bus", "to_bus"):
                if (bus := getattr(device, key)) not in joined:
                    yield SettingError(("devices", name, key), f"bus '{bus}' needs a voltage_kv")
                    return
            both = joined[device.from_bus] | joined[device.to_bus]
            joined |= dict.fromkeys(both, both)
        has_rating = isinstance(device, Inverter) and device.max_apparent_kva
        if has_rating and (bus := device.terminals()[0].bus) not in joined:
            cause = f"needs an AC network, but bus '{bus}' has no voltage_kv"
            yield SettingError(("devices", name, "max_apparent_kva"), cause)
    grids = {name: device for name, device in devices.items() if isinstance(device, Grid)}
    for bus, network in joined.items():
        count = sum(grid.bus in network for grid in grids.values())
        if count != 1:
            cause = f"lines must join it to one grid device, which sets the voltage, not to {count}"
            yield SettingError(("buses", bus, "voltage_kv"), cause)
    for name, grid in grids.items():
        limits = buses[grid.bus].min_voltage_pu, buses[grid.bus].max_voltage_pu
        if grid.bus in joined and not limits[0] <= grid.voltage_pu <= limits[1]:
            cause = f"must be within the limits of bus '{grid.bus}', {limits[0]:g} to {limits[1]:g}"
            yield SettingError(("devices", name, "voltage_pu"), cause)
