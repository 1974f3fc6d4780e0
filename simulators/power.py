"""The electric side of the plant: areas that balance as one, and the links between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

from simulators.bus import Bus, Pool, Rank
from simulators.load_flow import Branch
from simulators.network import Network

_MAX_ROUNDS = 50


class Link(Protocol):
    """A converter through which one bus holds up another. Both moves stop at its rating."""

    ac_bus: Bus
    dc_bus: Bus

    def pass_to_ac(self, excess_kw: float) -> None: ...

    def pass_to_dc(self, excess_kw: float) -> None: ...


class PowerSystem:
    """An area is a network of lines, or else a single bus. Build it once every port is attached."""

    def __init__(
        self, buses: Mapping[str, Bus], branches: Sequence[Branch], links: Sequence[Link]
    ) -> None:
        self._buses = list(buses.values())
        slacks = [bus for bus in self._buses if bus.voltage_kv and bus.ties]
        self._networks = [Network(slack, buses, branches) for slack in slacks]
        area_of: dict[Bus, Pool] = {bus: bus for bus in self._buses}
        area_of |= {bus: network for network in self._networks for bus in network.buses}
        self._held_by: dict[Pool, list[tuple[Link, Pool]]] = {a: [] for a in area_of.values()}
        for link in links:
            self._held_by[area_of[link.ac_bus]].append((link, area_of[link.dc_bus]))
        self._has_links = bool(links)

    def balance(self) -> None:
        """Losses and flows depend on each other, so they are worked out in turn."""
        for network in self._networks:
            network.begin()
        for _ in range(_MAX_ROUNDS):
            self._dispatch()
            for bus in self._buses:
                for follow in bus.reactive_flows:
                    follow()
            unsettled = [network for network in self._networks if not network.settle()]
            if not unsettled:
                return

    def advance(self) -> None:
        for network in self._networks:
            network.advance()

    def _dispatch(self) -> None:
        for area in self._held_by:
            area.reset()
        if not self._has_links:
            for area in self._held_by:
                area.take_up()
            return
        # The first round has no rank, so the links carry all that they can before anything moves.
        for ranks in ((), *((rank,) for rank in Rank)):
            for area in self._held_by:
                self._take_up(area, ranks, ())
            if all(area.is_balanced for area in self._held_by):
                return

    def _take_up(self, area: Pool, ranks: Sequence[Rank], above: tuple[Pool, ...]) -> None:
        """What an area leaves is offered to those that it holds up, and the rest comes back."""
        area.take_up(ranks)
        for link, held in self._held_by[area]:
            if area.is_live and held.is_live and held not in (*above, area):
                link.pass_to_dc(area.excess_kw if ranks else 0.0)
                self._take_up(held, ranks, (*above, area))
                link.pass_to_ac(held.excess_kw)
