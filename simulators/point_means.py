"""The true means of some measurements, as an energy meter on each would give them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from simulators.bus import Port
from simulators.devices.base import Simulator


class PointMeans:
    def __init__(
        self, quantities: Mapping[Simulator, Sequence[str]], ports: Sequence[Port]
    ) -> None:
        self._quantities, self._ports = quantities, ports
        self.names = [f"{device.name}.{q}" for device, own in quantities.items() for q in own]
        self._flows_kw: list[float] = []
        self._values: list[list[float]] = []
        self._seconds: list[float] = []

    def count(self, seconds: float) -> None:
        """A step whose flows have been balanced. Most are as the one before, and need no look."""
        flows_kw = [port.kw for port in self._ports]
        if self._seconds and flows_kw == self._flows_kw:
            self._seconds[-1] += seconds
            return
        self._flows_kw, values = flows_kw, []
        for device, quantities in self._quantities.items():
            measured = device.measurements()
            values += [measured[quantity] for quantity in quantities]
        self._values.append(values)
        self._seconds.append(seconds)

    def notice_conditions(self) -> None:
        """What is available can change while no flow does."""
        self._flows_kw = []

    def take(self) -> list[float]:
        """The means since the last call, in the order of `names`."""
        means: list[float] = np.average(self._values, axis=0, weights=self._seconds).tolist()
        self._values, self._seconds = [], []
        return means
