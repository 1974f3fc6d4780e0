"""A bus, on which the devices' flows are brought to balance in a fixed order."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Protocol

from simulators.meters import Meters

UNLIMITED_KW = 1e12  # finite, so that shares of it can be taken
_BALANCED_KW = 1e-9


class Rank(IntEnum):
    """Who takes up a difference first. Ports of one rank share it by the room that they have."""

    GRID = auto()
    DUMP_LOAD = auto()
    STORAGE = auto()
    GENERATION = auto()
    CURTAILMENT = auto()
    AUXILIARY = auto()
    SHEDDING = auto()
    HELD_EXCHANGE = auto()
    OVERFLOW = auto()


@dataclass(slots=True)
class Port:
    """A flow into a bus, and the range within which the bus may move it."""

    kw: float = 0.0
    least_kw: float = 0.0
    most_kw: float = 0.0
    kvar: float = 0.0

    def offer(self, kw: float, least_kw: float, most_kw: float) -> None:
        self.kw = least_kw if kw < least_kw else most_kw if kw > most_kw else kw
        self.least_kw = least_kw
        self.most_kw = most_kw


class Tie(Protocol):
    """A connection to the public grid."""

    @property
    def is_connected(self) -> bool: ...

    @property
    def is_passing(self) -> bool: ...


class Bus:
    def __init__(self, name: str, meters: Meters, *, has_dump_load: bool = False) -> None:
        self.name = name
        self.ports: list[Port] = []
        self.ties: list[Tie] = []
        self._meters = meters
        self._by_rank: dict[Rank, list[Port]] = {}
        self._dump = self.attach(Rank.DUMP_LOAD if has_dump_load else Rank.OVERFLOW)
        meters.dumped_kwh[name] = meters.unserved_by_bus_kwh[name] = 0.0

    def attach(self, rank: Rank | None = None) -> Port:
        """A new port. Without a rank, the bus never moves it."""
        port = Port()
        self.ports.append(port)
        if rank is not None:
            self._by_rank.setdefault(rank, []).append(port)
            self._by_rank = dict(sorted(self._by_rank.items()))
        return port

    def balance(self, seconds: float) -> None:
        """Move the ports until they add up to nothing."""
        self._dump.offer(0.0, -UNLIMITED_KW, 0.0)
        excess_kw = sum([port.kw for port in self.ports])
        for ports in self._by_rank.values():
            if abs(excess_kw) < _BALANCED_KW:
                return
            rooms = [port.kw - (port.least_kw if excess_kw > 0 else port.most_kw) for port in ports]
            if room_kw := sum(rooms):
                share = min(excess_kw / room_kw, 1.0)
                for port, room in zip(ports, rooms, strict=True):
                    port.kw -= share * room
                excess_kw -= share * room_kw

    def advance(self, seconds: float) -> None:
        self._meters.dumped_kwh[self.name] -= self._dump.kw * seconds / 3600
