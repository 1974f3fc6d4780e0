"""What moving a device costs without a plan: by a rule's merit order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from ems.control.capability.plant_state import PlantState
from ems.control.dispatch.program import Tier
from ems.devices.interface.control import Flexibility
from ems.model.arrays import Floats
from ems.site.schema import Site

Rule = Literal["heat-led", "electric-led"]


class _Merit(NamedTuple):
    """Ranks for each kW, not money."""

    buying: float
    selling: float
    discharging: float
    charging: float
    backup_heat: float
    dumping: float


_ENGINE = 0.1
_KEEPING_ON = 0.02  # for each kW of rating, so that a second unit runs only when it is needed
_RENEWABLE = -5.0
_COST_SHARE = 0.1  # true costs only order devices of one rank
_MERITS = {
    # Engines cost more than the grid and less than boilers, so they run for heat alone.
    "heat-led": _Merit(0.05, -0.01, 0.03, -0.02, 1.0, 3.0),
    "electric-led": _Merit(1.0, 3.0, 0.5, 0.01, 0.02, 0.0),
}


class ByRule:
    """What plants do without a plan: engines follow one load, and storage spares the grid."""

    switching = 0.002
    inertia = 1e-4

    def __init__(self, site: Site, rule: Rule) -> None:
        self._rule, self._merit = rule, _MERITS[rule]
        self._is_electric = {name: bus.carrier == "electricity" for name, bus in site.buses.items()}

    def shaped(
        self, plant: PlantState, flexibilities: Mapping[str, Flexibility]
    ) -> Mapping[str, Flexibility]:
        """What it lets each device do in this cycle, and at what cost."""
        return flexibilities

    def price(self, flex: Flexibility, rise_per_kw: float) -> float:
        return rise_per_kw

    def running(self, name: str, flex: Flexibility) -> float:
        kw = np.array([flex.start_kw])
        return float(self.level(flex, kw, *flex.effect(kw))[0]) + _KEEPING_ON * (
            flex.ceiling_kw or 0
        )

    def tier(self, name: str, flex: Flexibility) -> Tier:
        return Tier.THERMAL_BALANCE if flex.role == "shortage" else Tier.ORDINARY

    def level(
        self, flex: Flexibility, kw: Floats, flows: Mapping[str, Floats], cost: Floats
    ) -> Floats:
        merit, up, down = self._merit, np.maximum(kw, 0), np.maximum(-kw, 0)
        match flex.role:
            case "exchange":
                return merit.buying * up + merit.selling * down
            case "store":
                return merit.discharging * up + merit.charging * down
            case "renewable":
                return _RENEWABLE * kw
            case "dump":
                return merit.dumping * kw
            case "unit":
                return self._unit_rank(flex, up + down, flows, cost)
        return np.asarray(1e-3 * (up + down))

    def _unit_rank(
        self, flex: Flexibility, kw: Floats, flows: Mapping[str, Floats], cost: Floats
    ) -> Floats:
        electric = [flow for bus, flow in flows.items() if self._is_electric[bus]]
        thermal = [flow for bus, flow in flows.items() if not self._is_electric[bus]]
        if not any(flow.max() > 0 for flow in electric):
            passes_heat_on = any(flow.min() < 0 for flow in thermal)
            rank = 1e-3 if passes_heat_on else self._merit.backup_heat
            return np.asarray(rank * (1 + _COST_SHARE * np.tanh(cost / (kw + 1))) * kw)
        if self._rule == "heat-led" and thermal:
            # By heat, so that the engine that makes the most power along with it goes first.
            return np.asarray(_ENGINE * sum(thermal))
        # By fuel, so that a poor part load counts.
        full_kw = flex.ceiling_kw or flex.max_kw
        per_kw = float(flex.effect(np.array([full_kw]))[1][0]) / full_kw
        return np.asarray(_ENGINE * (1 + np.tanh(per_kw)) * (cost / per_kw if per_kw > 0 else kw))
