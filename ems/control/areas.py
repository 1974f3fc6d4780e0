"""The parts of a site that each balance as one: a bus, or buses that lines join."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ems.devices.interface.control import Flexibility
from ems.site.schema import Site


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

    def flows_kw(self, flex: Flexibility, kw: float) -> dict[str, float]:
        """What a lever gives each area at that output."""
        flows: dict[str, float] = defaultdict(float)
        for bus, flow in flex.effect(np.array([kw]))[0].items():
            flows[self.of_bus[bus]] += float(flow[0])
        return flows
