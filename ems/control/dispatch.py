"""One cycle's sharing-out: a small linear program over the levers, mixed-integer if any may switch.

Each lever moves from its starting point in straight pieces. Money decides within a tier, and a
higher tier is used only when the lower ones are spent.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ems.control.areas import Areas
from ems.control.program import Column, Pricing, Program, Tier, solve
from ems.devices.lever import Lever

_NOTICEABLE_KW = 0.05
_MOST_ROUNDS = 3


@dataclass(frozen=True)
class Dispatch:
    kw: dict[str, float]
    short_kw: dict[str, float]
    """By area. A surplus that nothing can take is negative."""
    headroom_kw: dict[str, float]
    """By area that keeps a reserve."""


def dispatch(
    levers: Mapping[str, Lever],
    areas: Areas,
    unexplained_kw: Mapping[str, float],
    pricing: Pricing,
    reserves_kw: Mapping[str, float],
    may_switch: Collection[str] = (),
) -> Dispatch:
    """The cheapest outputs that balance each area, to which `unexplained_kw` flows in besides."""
    levers = dict(levers)
    for _ in range(_MOST_ROUNDS):
        result, disorderly = _once(levers, areas, unexplained_kw, pricing, reserves_kw, may_switch)
        # A far piece of a curve can look better than a near one, though it cannot be had alone.
        levers |= {name: _one_piece(levers[name], result.kw[name]) for name in disorderly}
        if not disorderly:
            break
    return result


def _one_piece(lever: Lever, kw: float) -> Lever:
    ends = lever.least_kw, lever.start_kw, lever.most_kw
    knots = [*ends, *(each for each in lever.knots_kw if lever.least_kw < each < lever.most_kw)]
    least_kw = max((each for each in knots if each < kw), default=lever.least_kw)
    most_kw = min((each for each in knots if each >= kw), default=lever.most_kw)
    return replace(lever, least_kw=least_kw, most_kw=most_kw, switch=None)


def _once(
    levers: Mapping[str, Lever],
    areas: Areas,
    unexplained_kw: Mapping[str, float],
    pricing: Pricing,
    reserves_kw: Mapping[str, float],
    may_switch: Collection[str],
) -> tuple[Dispatch, list[str]]:
    """Also the units whose pieces were not taken in their order."""
    program = Program(areas, pricing, reserves_kw)
    for name, lever in levers.items():
        program.add(name, lever, may_switch=name in may_switch)
    columns, given = program.columns, program.given
    dearest = max((abs(each.price) for each in columns if not each.is_switch), default=0) or 1.0
    moves = len(columns)
    limits: dict[tuple[str, str], tuple[float, float]] = {}
    for area in areas.names:
        tier = Tier.ELECTRIC_BALANCE if area in areas.electric else Tier.THERMAL_BALANCE
        columns += [Column(np.inf, 0.0, tier, {("balance", area): sign}) for sign in (1.0, -1.0)]
        lacking_kw = -given["balance", area] - unexplained_kw.get(area, 0.0)
        limits["balance", area] = lacking_kw, lacking_kw
    for area, reserve_kw in reserves_kw.items():
        columns.append(Column(np.inf, 0.0, Tier.RESERVE, {("reserve", area): 1.0}))
        limits["reserve", area] = reserve_kw - given["reserve", area], np.inf

    amounts = solve(columns, limits, dearest)
    headroom_kw = {area: given["reserve", area] for area in reserves_kw}
    skipped: set[tuple[str, float]] = set()
    disorderly: list[str] = []
    for column, amount in zip(columns[:moves], amounts, strict=False):
        assert column.moves
        if not column.is_switch and levers[column.moves[0]].role == "unit":
            if column.moves in skipped and amount > _NOTICEABLE_KW:
                disorderly.append(column.moves[0])
            if amount < column.most - _NOTICEABLE_KW:
                skipped.add(column.moves)
        amount = round(amount) if column.is_switch else amount
        program.kw[column.moves[0]] += column.moves[1] * amount
        for area in headroom_kw:
            headroom_kw[area] += column.rows.get(("reserve", area), 0.0) * amount
    gaps = amounts[moves:]
    short_kw = {area: gaps[2 * at] - gaps[2 * at + 1] for at, area in enumerate(areas.names)}
    return Dispatch(program.kw, short_kw, headroom_kw), disorderly
