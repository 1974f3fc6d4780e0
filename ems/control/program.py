"""The columns and rows of one cycle's program, and solving it with HiGHS."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Protocol

import highspy
import numpy as np

from ems.control.areas import Areas
from ems.devices.lever import Lever
from ems.model.arrays import Floats

_NOTHING_KW = 1e-6
_TIME_LIMIT_S = 1.0


class Tier(IntEnum):
    """What a kW costs, in multiples of the dearest ordinary move."""

    ORDINARY = 0
    STRATEGY = 10
    THERMAL_BALANCE = 50
    HELD_EXCHANGE = 300
    RESERVE = 1_000
    ELECTRIC_BALANCE = 10_000


class Pricing(Protocol):
    switching: float
    """What a start or a stop costs for each kW of rating, in multiples of the dearest move."""

    def along(
        self, name: str, lever: Lever, kw: Floats, flows: Mapping[str, Floats], cost: Floats
    ) -> Floats:
        """The price of each kW moved, from each of the outputs `kw` to the next."""

    def running(self, name: str, lever: Lever) -> float:
        """The cost of running at its starting point."""

    def tier(self, name: str, lever: Lever) -> Tier: ...


@dataclass
class Column:
    most: float
    price: float
    tier: float
    rows: dict[tuple[str, str], float]
    moves: tuple[str, float] | None = None
    is_switch: bool = False


@dataclass
class Program:
    areas: Areas
    pricing: Pricing
    reserves_kw: Mapping[str, float]
    columns: list[Column] = field(default_factory=list)
    given: dict[tuple[str, str], float] = field(default_factory=lambda: defaultdict(float))
    kw: dict[str, float] = field(default_factory=dict)

    def add(self, name: str, lever: Lever, *, may_switch: bool) -> None:
        switch, start_kw = lever.switch, lever.start_kw
        may_switch = may_switch and switch is not None and not switch.is_locked
        self.kw[name] = 0.0
        if switch and not switch.is_on and not may_switch:
            return
        inner = (kw for kw in lever.knots_kw if lever.least_kw < kw < lever.most_kw)
        outputs = sorted({lever.least_kw, start_kw, lever.most_kw, *inner})
        kw, at = np.array(outputs), outputs.index(start_kw)
        flows, cost = lever.effect(kw)
        by_area: dict[str, Floats] = {}
        for bus, flow in flows.items():
            area = self.areas.of_bus[bus]
            by_area[area] = by_area.get(area, 0) + flow
        rows = {("balance", area): float(flow[at]) for area, flow in by_area.items()}
        spare = self._spare_kw(lever, by_area, kw)
        rows |= {("reserve", area): float(each[at]) for area, each in spare.items()}
        slopes = {("balance", area): flow for area, flow in by_area.items()}
        slopes |= {("reserve", area): each for area, each in spare.items()}

        if may_switch and switch:
            rows["running", name] = -(lever.most_kw - lever.least_kw)
            change = self.pricing.switching * max(
                -lever.least_kw, lever.ceiling_kw or lever.most_kw
            )
            running = self.pricing.running(name, lever)
            tier = -change if switch.is_on else change
            self.columns.append(Column(1.0, running, tier, rows, (name, start_kw), True))
        else:
            self.kw[name] = start_kw
            for row, value in rows.items():
                self.given[row] += value
        for side, sign in ((slice(at, None), 1.0), (slice(at, None, -1), -1.0)):
            if len(kw[side]) > 1:
                sided = {bus: flow[side] for bus, flow in flows.items()}
                prices = self.pricing.along(name, lever, kw[side], sided, cost[side])
                rises = {row: np.diff(each[side]).tolist() for row, each in slopes.items()}
                self._add_pieces(
                    name, lever, np.diff(kw[side]) * sign, sign, prices, rises, may_switch
                )

    def _add_pieces(
        self,
        name: str,
        lever: Lever,
        widths_kw: Floats,
        sign: float,
        prices: Floats,
        rises: Mapping[tuple[str, str], list[float]],
        is_switched: bool,
    ) -> None:
        tier = self.pricing.tier(name, lever)
        # Rising prices make the program take the pieces in their order.
        prices = np.maximum.accumulate(prices) + 1e-6 * np.arange(len(prices))
        for piece, width_kw in enumerate(widths_kw.tolist()):
            if width_kw > _NOTHING_KW:
                rows = {row: rise[piece] / width_kw for row, rise in rises.items()}
                rows |= {("running", name): 1.0} if is_switched else {}
                self.columns.append(Column(width_kw, prices[piece], tier, rows, (name, sign)))

    def _spare_kw(
        self, lever: Lever, by_area: Mapping[str, Floats], kw: Floats
    ) -> dict[str, Floats]:
        """How much more it could give each area that keeps a reserve."""
        if lever.role not in ("unit", "store", "renewable"):
            return {}
        beyond_kw = max((lever.ceiling_kw or 0.0) - lever.most_kw, 0.0)
        return {
            area: flow[-1] - flow + beyond_kw
            for area, flow in by_area.items()
            if area in self.reserves_kw and np.allclose(flow, kw)
        }


def solve(
    columns: list[Column], limits: dict[tuple[str, str], tuple[float, float]], dearest: float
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
        np.array([each.price / dearest + each.tier for each in columns]),
        np.zeros(len(columns)),
        np.array([each.most for each in columns]),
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
