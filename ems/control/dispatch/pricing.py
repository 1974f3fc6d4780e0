"""What moving a device costs, by the plan's marginal prices."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from ems.control.dispatch.program import Tier
from ems.devices.interface.control import Flexibility
from ems.devices.interface.terms import Values
from ems.model.arrays import Floats
from ems.site.schema import Site

_UNOBTAINABLE = 10  # times the highest known price, where a plan has no more at any price
_WEAR_OF_MOVING = 1e-3  # of that price: among equals, what moves by itself takes the difference


class ByPlan:
    """The price of a move is its regret: how far its cost is from the worth of its flows.

    A move that seems to gain is barred in the plan by something that one cycle cannot see, such as
    a later ramp, and that costs as much as the gain. So without a difference, nothing moves.
    """

    switching = 2.0

    def __init__(self, site: Site, planned: Values, pinned: Collection[str]) -> None:
        known = {bus: planned.get(f"{bus}.marginal_price") for bus in site.buses}
        self._highest = max((abs(price) for price in known.values() if price), default=1.0)
        self._prices = {
            bus: _UNOBTAINABLE * self._highest if price is None else price
            for bus, price in known.items()
        }
        self._pinned = pinned
        self.inertia = 0.4 * _WEAR_OF_MOVING * self._highest

    def level(
        self, flex: Flexibility, kw: Floats, flows: Mapping[str, Floats], cost: Floats
    ) -> Floats:
        for bus, flow in flows.items():
            cost = cost - self._prices[bus] * flow
        return cost

    def price(self, flex: Flexibility, rise_per_kw: float) -> float:
        is_passive = flex.role in ("exchange", "link", "dump", "shortage")
        wear = 0 if is_passive else 2 if flex.role == "renewable" else 1  # curtail last
        regret = rise_per_kw if flex.may_gain else abs(rise_per_kw)
        return regret + wear * _WEAR_OF_MOVING * self._highest

    def running(self, name: str, flex: Flexibility) -> float:
        return 0.0

    def tier(self, name: str, flex: Flexibility) -> Tier:
        if name not in self._pinned:
            return Tier.ORDINARY
        return Tier.HELD_EXCHANGE if flex.role == "exchange" else Tier.STRATEGY
