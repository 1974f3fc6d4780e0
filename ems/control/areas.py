"""The parts of a site that each balance as one: a bus, or buses that lines join."""

from __future__ import annotations

from collections import defaultdict
from weakref import WeakKeyDictionary

import numpy as np

from ems.devices.interface.control import Effect, Flexibility
from ems.devices.kinds.grid import Grid
from ems.devices.kinds.interlink import Interlink
from ems.site.schema import Site

_SMALLEST_RATING_KW = 0.1


class Areas:
    """An area is called after one of its buses."""

    def __init__(self, site: Site) -> None:
        self.of_bus = {bus: bus for bus in site.buses}
        for device in site.devices.values():
            joined = sorted({self.of_bus[bus] for bus in device.joined_buses()})
            self.of_bus = {b: joined[0] if a in joined else a for b, a in self.of_bus.items()}
        self.names = list(dict.fromkeys(self.of_bus.values()))
        self.electric = {name for name in self.names if site.buses[name].carrier == "electricity"}
        self.of_device = {
            name: {
                self.of_bus[each.name] for each in device.references() if each.section == "buses"
            }
            for name, device in site.devices.items()
        }
        self.ranges = {n: r for n, each in site.devices.items() if (r := each.output_range)}
        """The output range of each device that can be dispatched."""
        self.grids: dict[str, list[str]] = {}
        """The grid connections of each area that has any."""
        self.largest_kw = dict.fromkeys(self.names, _SMALLEST_RATING_KW)
        """The largest rating of what can be dispatched in each area."""
        self.fed_from = {name: name for name in self.names}
        """For an area behind an interlink, the one on its grid's side. Else the area itself."""
        for name, device in site.devices.items():
            if isinstance(device, Grid):
                self.grids.setdefault(self.of_bus[device.bus], []).append(name)
            elif isinstance(device, Interlink):
                self.fed_from[self.of_bus[device.dc_bus]] = self.of_bus[device.ac_bus]
            elif device.output_range:
                for area in self.of_device[name]:
                    rating_kw = device.output_range.rating_kw
                    self.largest_kw[area] = max(self.largest_kw[area], rating_kw)
        self.power_sources = {
            name: self.of_bus[first.bus]
            for name, device in site.devices.items()
            if device.output_range
            and (first := device.terminals()[0]).quantity == device.output_range.up
            and first.sign > 0
            and self.of_bus[first.bus] in self.electric
        }
        """The devices whose output is electric power, each with its area."""
        self.on_power = {
            name: self.of_bus[terminal.bus]
            for name in self.ranges
            for terminal in site.devices[name].terminals()
            if self.of_bus[terminal.bus] in self.electric
        }
        """Those, and the devices that draw it, such as heat pumps."""
        self._known_flows_kw: WeakKeyDictionary[Effect, dict[float, dict[str, float]]]
        self._known_flows_kw = WeakKeyDictionary()
        """A cycle asks for the same outputs several times, and its effects end with it."""

    def flows_kw(self, flex: Flexibility, kw: float) -> dict[str, float]:
        """What a device gives each area at that output."""
        known = self._known_flows_kw.setdefault(flex.effect, {})
        if (flows := known.get(kw)) is None:
            flows = known[kw] = defaultdict(float)
            for bus, flow in flex.effect(np.array([kw]))[0].items():
                flows[self.of_bus[bus]] += flow.item()
        return flows.copy()
