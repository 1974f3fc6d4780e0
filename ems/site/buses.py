"""Buses, on which supply meets demand in every step (Aluisio et al., Eqs. 23 and 24)."""

from __future__ import annotations

import numpy as np

from ems.devices.base import Carrier
from ems.model.model import Model, Priority
from ems.settings import Settings


def balance_name(bus: str) -> str:
    return f"{bus} balance"


class Bus(Settings):
    """A node that devices feed and draw from, without losses."""

    carrier: Carrier
    """What flows on it."""
    dump: bool = False
    """Whether an excess can be thrown away at no cost, as exhaust heat can."""

    def write_equations(self, name: str, model: Model) -> None:
        """Call this after every device has stated its flows."""
        net = sum(model.flows[name].values(), model.zero())
        most_excess_kw = np.maximum(model.highest(net), 0)
        demand_kw = model.total_demand_kw(name)
        is_electric = self.carrier == "electricity"
        what = name if name == self.carrier else f"{self.carrier} on {name}"
        short = model.concession(
            name,
            "shortage",
            Priority.ELECTRIC_DEMAND if is_electric else Priority.THERMAL_DEMAND,
            demand_kw,
            f"{what} is {{amount}} short {{when}}",
        )
        if self.dump:
            excess = model.variable(f"{name}.dumped_kw", 0, most_excess_kw)
        else:
            excess = model.concession(
                name,
                "surplus",
                Priority.UNAVOIDABLE,
                most_excess_kw,
                f"{what} has {{amount}} too much {{when}}",
                reason="its sources cannot be turned down further and nothing can take it",
            )
        model.equal(balance_name(name), net + short, excess)
        model.report(f"{name}.demand_kw", demand_kw)
        model.report(f"{name}.dumped_kw" if self.dump else f"{name}.surplus_kw", excess)
        model.report(f"{name}.unserved_kw", short)
