"""The columns and rows of one cycle's program, and solving it with HiGHS."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import highspy
import numpy as np

from ems.control.areas import Areas
from ems.devices.interface.control import Flexibility
from ems.model.arrays import Floats

_NOTHING_KW = 1e-6
_TIME_LIMIT_S = 1.0


class Tier(IntEnum):
    """What a kW costs, in multiples of the most expensive ordinary move."""

    ORDINARY = 0
    UNTRUSTED = 3
    STRATEGY = 10
    THERMAL_BALANCE = 50
    ROOM_FOR_RAMPS = 100
    HELD_EXCHANGE = 300
    RESERVE = 1_000
    ELECTRIC_BALANCE = 10_000


class Pricing(Protocol):
    switching: float
    """What a start or a stop costs per kW of rating, in multiples of the highest price."""
    inertia: float
    """The discount on each kW of a move that has been made already, so that equals do not swap."""

    def level(
        self, flex: Flexibility, kw: Floats, flows: Mapping[str, Floats], cost: Floats
    ) -> Floats:
        """The net cost of an hour at each of the outputs `kw`."""

    def price(self, flex: Flexibility, rise_per_kw: float) -> float:
        """The price of each kW of a move, from the rise of that cost."""

    def running(self, name: str, flex: Flexibility) -> float:
        """The cost of running at its starting point."""

    def tier(self, name: str, flex: Flexibility) -> Tier: ...


@dataclass(slots=True)
class Column:
    maximum: float
    price: float
    tier: float
    rows: dict[tuple[str, str], float]
    moves: tuple[str, float] | None = None
    is_switch: bool = False


class Offer(NamedTuple):
    """One device's part of a program."""

    kw: float
    """Its output before any of its columns is taken."""
    given: Mapping[tuple[str, str], float]
    """What that adds to the rows."""
    columns: Sequence[Column]


@dataclass
class Offers:
    """A cycle may solve several programs that differ in a few devices, so each offer is kept."""

    areas: Areas
    pricing: Pricing
    reserves_kw: Mapping[str, float]
    _made: dict[tuple[str, bool], tuple[Flexibility, Offer]] = field(default_factory=dict)

    def of(self, name: str, flex: Flexibility, *, may_switch: bool) -> Offer:
        may_switch = may_switch and flex.switch is not None and not flex.switch.is_locked
        made = self._made.get((name, may_switch))
        if made is None or made[0] is not flex:
            made = self._made[name, may_switch] = flex, self._make(name, flex, may_switch)
        return made[1]

    def _make(self, name: str, flex: Flexibility, may_switch: bool) -> Offer:
        switch, start_kw = flex.switch, flex.start_kw
        if switch and not switch.is_on and not may_switch:
            return Offer(0.0, {}, ())
        if flex.min_kw == flex.max_kw and not may_switch and not self.reserves_kw:
            flows_kw = self.areas.flows_kw(flex, start_kw)
            return Offer(start_kw, {("balance", area): kw for area, kw in flows_kw.items()}, ())
        present_kw = start_kw if flex.present_kw is None else flex.present_kw
        inner = (kw for kw in (*flex.breakpoints_kw, present_kw) if flex.min_kw < kw < flex.max_kw)
        outputs = sorted({flex.min_kw, start_kw, flex.max_kw, *inner})
        kw, at = np.array(outputs), outputs.index(start_kw)
        flows, cost = flex.effect(kw)
        # Lists from here on: for a handful of numbers they are several times faster than arrays.
        curves = self._curves(flex, flows, kw)
        rows = {row: curve[at] for row, curve in curves.items()}

        columns: list[Column] = []
        if may_switch and switch:
            rows["running", name] = -(flex.max_kw - flex.min_kw)
            change = self.pricing.switching * max(-flex.min_kw, flex.ceiling_kw or flex.max_kw)
            running = self.pricing.running(name, flex)
            tier = -change if switch.is_on else change
            columns.append(Column(1.0, running, tier, rows, (name, start_kw), True))
            offer = Offer(0.0, {}, columns)
        else:
            offer = Offer(start_kw, rows, columns)
        if len(outputs) == 1:
            return offer
        levels = self.pricing.level(flex, kw, flows, cost).tolist()
        tier = self.pricing.tier(name, flex)
        for way, ends in ((1, range(at + 1, len(outputs))), (-1, range(at - 1, -1, -1))):
            price = -math.inf
            for piece, end in enumerate(ends):
                start = end - way
                if (width_kw := abs(outputs[end] - outputs[start])) <= _NOTHING_KW:
                    continue
                # Rising prices make the program take the pieces in their order.
                rise = (levels[end] - levels[start]) / width_kw
                price = max(price, self.pricing.price(flex, rise))
                rows = {row: (each[end] - each[start]) / width_kw for row, each in curves.items()}
                if may_switch:
                    rows["running", name] = 1.0
                is_trusted = flex.trusted_kw[0] <= outputs[end] <= flex.trusted_kw[1]
                own_tier = (
                    tier
                    if is_trusted
                    else max(
                        tier, Tier.ROOM_FOR_RAMPS if flex.role == "exchange" else Tier.UNTRUSTED
                    )
                )
                is_made = (outputs[end] - present_kw) * way <= 0
                own_price = price + 1e-6 * piece - self.pricing.inertia * is_made
                columns.append(Column(width_kw, own_price, own_tier, rows, (name, way)))
        return offer

    def _curves(
        self, flex: Flexibility, flows: Mapping[str, Floats], kw: Floats
    ) -> dict[tuple[str, str], list[float]]:
        """At each output: what it gives each area, and how much more it could for a reserve."""
        by_area: dict[str, Floats] = {}
        for bus, flow in flows.items():
            area = self.areas.of_bus[bus]
            by_area[area] = by_area[area] + flow if area in by_area else flow
        curves = {("balance", area): flow.tolist() for area, flow in by_area.items()}
        if self.reserves_kw and flex.role in ("unit", "store", "renewable"):
            beyond_kw = max((flex.ceiling_kw or 0.0) - flex.max_kw, 0.0)
            for area, flow in by_area.items():
                if area in self.reserves_kw and np.allclose(flow, kw):
                    curves["reserve", area] = (flow[-1] - flow + beyond_kw).tolist()
        return curves


def solve(
    columns: list[Column], limits: dict[tuple[str, str], tuple[float, float]], highest_price: float
) -> list[float]:
    numbers = {row: at for at, row in enumerate(limits)}
    rows = [numbers.setdefault(row, len(numbers)) for each in columns for row in each.rows]
    bounds = np.array([limits.get(row, (-np.inf, 0.0)) for row in numbers])
    is_mixed = any(each.is_switch for each in columns)
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", _TIME_LIMIT_S)
    highs.setOptionValue("presolve", "on" if is_mixed else "off")
    if is_mixed:
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        highs.setOptionValue("mip_rel_gap", 1e-7)  # a shortage's penalty must not hide the rest
    highs.passModel(
        len(columns),
        len(numbers),
        len(rows),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        np.array([each.price / highest_price + each.tier for each in columns]),
        np.zeros(len(columns)),
        np.array([each.maximum for each in columns]),
        bounds[:, 0].copy(),
        bounds[:, 1].copy(),
        np.cumsum([0, *(len(each.rows) for each in columns)], dtype=np.int32),
        np.array(rows, dtype=np.int32),
        np.array([value for each in columns for value in each.rows.values()]),
        np.array([each.is_switch for each in columns], dtype=np.int32),
    )
    highs.run()
    solution = highs.getSolution()
    if not solution.value_valid:  # the slacks make every such program feasible
        raise ArithmeticError(
            f"balancing failed: {highs.modelStatusToString(highs.getModelStatus())}"
        )
    return list(solution.col_value)
