"""Buses that lines join: they balance together, and also cover the lines' losses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from simulators.bus import Bus, Pool
from simulators.load_flow import Branch, LoadFlow

_SETTLED_KVA = 1e-6


class Network(Pool):
    """The grid holds the voltage at its bus. In an island, the converters hold it there."""

    def __init__(self, slack: Bus, buses: Mapping[str, Bus], branches: Sequence[Branch]) -> None:
        super().__init__()
        self._names = _joined_to(slack.name, branches)
        self.buses = [buses[name] for name in self._names]
        self._branches = [branch for branch in branches if branch.from_bus in self._names]
        [self._tie] = slack.ties  # a site with more than one does not load
        self._flow = LoadFlow(self._names, self._branches, self._tie.voltage_pu)
        self._losses = self.attach()
        for bus in self.buses:
            self.merge(bus)
            bus.area, bus.ties = self, slack.ties
        self._inverters = [port for bus in self.buses for port in bus.inverters]
        self._voltages = self._last_voltages = self._flow.flat
        self._last_lost_kva = 0j

    def begin(self) -> None:
        """Start from the last step's solution, not a reading's, so that reading changes nothing."""
        self.is_live = True
        self._voltages = self._last_voltages
        self._lose(self._last_lost_kva)

    def reset(self) -> None:
        super().reset()
        if not self.is_live:
            for port in self.ports:
                port.kw = 0.0

    def settle(self) -> bool:
        """Solve the load flow. Returns whether its losses are those that were balanced."""
        if not self.is_live:
            for port in self.ports:
                port.kvar = 0.0
            return True
        if not self._tie.is_connected:
            if not any(port.kw > 0 or port.max_kw > 0 for port in self.ports):
                return self._black_out()
            self._share_reactive_power()
        fed_kva = [sum([complex(p.kw, p.kvar) for p in bus.ports]) for bus in self.buses[1:]]
        voltages = self._flow.solve(np.array(fed_kva, dtype=complex), self._voltages)
        if voltages is None:
            return self._black_out()
        self._voltages = voltages
        self._energise([self._tie.voltage_pu, *voltages.tolist()])
        lost_kva = sum([branch.lost_kva for branch in self._branches], 0j)
        if abs(lost_kva + complex(self._losses.kw, self._losses.kvar)) < _SETTLED_KVA:
            return True
        self._lose(lost_kva)
        return False

    def advance(self) -> None:
        self._last_voltages = self._voltages
        self._last_lost_kva = -complex(self._losses.kw, self._losses.kvar)

    def _lose(self, lost_kva: complex) -> None:
        self._losses.kw, self._losses.kvar = -lost_kva.real, -lost_kva.imag

    def _energise(self, voltages: Sequence[complex]) -> None:
        at = dict(zip(self._names, voltages, strict=True))
        for branch in self._branches:
            branch.from_pu, branch.to_pu = at[branch.from_bus], at[branch.to_bus]

    def _black_out(self) -> bool:
        self.is_live, self._voltages = False, self._flow.flat
        self._energise([0j] * len(self._names))
        return False

    def _share_reactive_power(self) -> None:
        """By the room that each converter has, and beyond that as an overload, by its power."""
        lack_kvar = -sum([port.kvar for port in self.ports])
        sign = 1 if lack_kvar > 0 else -1
        rooms = [port.max_kvar - sign * port.kvar for port in self._inverters]
        powers = [abs(port.kw) for port in self._inverters]
        within_kvar = min(abs(lack_kvar), sum(rooms))
        for kvar, weights in ((within_kvar, rooms), (abs(lack_kvar) - within_kvar, powers)):
            if total := sum(weights):
                for port, weight in zip(self._inverters, weights, strict=True):
                    port.kvar += sign * kvar * weight / total


def _joined_to(first: str, branches: Sequence[Branch]) -> list[str]:
    names = [first]
    for name in names:  # it grows as it is walked
        for branch in branches:
            ends = branch.from_bus, branch.to_bus
            if name in ends:
                names += [end for end in ends if end not in names]
    return names
