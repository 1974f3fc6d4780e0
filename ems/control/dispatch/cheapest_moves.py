"""One cycle's economic dispatch: a small linear program, mixed-integer if a unit may switch.

Each device moves from its starting point in straight pieces. Money decides within a tier, and a
higher tier is used only when the lower ones are spent.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ems.control.dispatch.program import Column, Offers, Tier, solve
from ems.devices.interface.control import Flexibility

_NOTICEABLE_KW = 0.05
_MAX_ROUNDS = 3


@dataclass(frozen=True)
class Dispatch:
    kw: dict[str, float]
    short_kw: dict[str, float]
    """By area. A surplus that nothing can take is negative."""
    headroom_kw: dict[str, float]
    """By area that keeps a reserve."""


def dispatch(
    flexibilities: Mapping[str, Flexibility],
    offers: Offers,
    unexplained_kw: Mapping[str, float],
    may_switch: Collection[str] = (),
) -> Dispatch:
    """The cheapest outputs that balance each area, to which `unexplained_kw` flows in besides."""
    flexibilities = dict(flexibilities)
    for _ in range(_MAX_ROUNDS):
        result, out_of_order = _solve(flexibilities, offers, unexplained_kw, may_switch)
        # A far piece of a curve can look better than a near one, though it cannot be had alone.
        flexibilities |= {
            name: _one_piece(flexibilities[name], result.kw[name]) for name in out_of_order
        }
        if not out_of_order:
            break
    return result


def _one_piece(flex: Flexibility, kw: float) -> Flexibility:
    ends = flex.min_kw, flex.start_kw, flex.max_kw
    knots = [*ends, *(each for each in flex.breakpoints_kw if flex.min_kw < each < flex.max_kw)]
    min_kw = max((each for each in knots if each < kw), default=flex.min_kw)
    max_kw = min((each for each in knots if each >= kw), default=flex.max_kw)
    return replace(flex, min_kw=min_kw, max_kw=max_kw, switch=None)


def _solve(
    flexibilities: Mapping[str, Flexibility],
    offers: Offers,
    unexplained_kw: Mapping[str, float],
    may_switch: Collection[str],
) -> tuple[Dispatch, list[str]]:
    """The dispatch, and the units and links whose pieces it did not take in their order."""
    areas, reserves_kw = offers.areas, offers.reserves_kw
    kw: dict[str, float] = {}
    columns: list[Column] = []
    given: dict[tuple[str, str], float] = defaultdict(float)
    for name, flex in flexibilities.items():
        offer = offers.of(name, flex, may_switch=name in may_switch)
        kw[name] = offer.kw
        columns += offer.columns
        for row, value in offer.given.items():
            given[row] += value
    highest_price = (
        max((abs(each.price) for each in columns if not each.is_switch), default=0) or 1.0
    )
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

    amounts = solve(columns, limits, highest_price)
    headroom_kw = {area: given["reserve", area] for area in reserves_kw}
    skipped: set[tuple[str, float]] = set()
    taken: set[tuple[str, float]] = set()
    out_of_order: list[str] = []
    for column, amount in zip(columns[:moves], amounts, strict=False):
        assert column.moves
        if not column.is_switch and flexibilities[column.moves[0]].role in ("unit", "link"):
            name, way = column.moves
            if amount > _NOTICEABLE_KW:
                # Both ways at once would burn a surplus in losses that are not really there.
                is_wrong = column.moves in skipped or (name, -way) in taken
                out_of_order += [name] * is_wrong
                taken.add(column.moves)
            if amount < column.maximum - _NOTICEABLE_KW:
                skipped.add(column.moves)
        amount = round(amount) if column.is_switch else amount
        kw[column.moves[0]] += column.moves[1] * amount
        for area in headroom_kw:
            headroom_kw[area] += column.rows.get(("reserve", area), 0.0) * amount
    gaps = amounts[moves:]
    short_kw = {area: gaps[2 * at] - gaps[2 * at + 1] for at, area in enumerate(areas.names)}
    return Dispatch(kw, short_kw, headroom_kw), out_of_order
