"""The plant's own account of fuel, energy and money."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class Meters:
    """Totals since the plant started."""

    costs: dict[str, float] = field(default_factory=dict)
    """By the plan's item names. Sales are negative."""
    fuel_kwh: dict[str, float] = field(default_factory=dict)
    """By fuel."""
    starts: dict[str, int] = field(default_factory=dict)
    """By device."""
    emissions_kg: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    unserved_by_bus_kwh: dict[str, float] = field(default_factory=dict)
    shed_kwh: dict[str, float] = field(default_factory=dict)
    """By load: the part of the unserved energy that was shed on command."""
    dumped_kwh: dict[str, float] = field(default_factory=dict)
    """By bus: what nothing could take."""
    loop_kwh: dict[str, float] = field(default_factory=dict)
    """By bus: what its water loop has gained. Negative while it is owed."""

    def tariff(self, item: str, price: float) -> Callable[[float], None]:
        """What to call with each amount to pay for. A price of 0 opens no item."""
        if not price:
            return lambda _: None
        self.costs.setdefault(item, 0.0)

        def pay(amount: float) -> None:
            self.costs[item] += amount * price

        return pay

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    @property
    def unserved_kwh(self) -> float:
        return sum(self.unserved_by_bus_kwh.values())
