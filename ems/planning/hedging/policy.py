"""The value of stored energy, by dynamic programming over the scenarios.

A step's decision sees only the stored energy and that step's own demand. It goes by the mean cost
of the later steps over all scenarios, while each scenario's cost follows its own path. So errors
keep their persistence, and no decision knows its future (Longstaff and Schwartz, "Valuing American
Options by Simulation").

The supply is a merit order, so the best decision is a set of levels: at each price, the pool
charges up to one level and discharges down to another.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.model.arrays import Floats
from ems.planning.hedging.pool import Pool
from ems.planning.hedging.supply import SHORTAGE_PRICE, Supply

_DISCOUNT_PER_H = 2e-4  # among equal choices: buy late, and use what is stored early
_TIE = 1e-9  # of the price level: what is free is stored


@dataclass(frozen=True, eq=False)
class MeritOrder:
    """Blocks of supply by rising price. The first takes any surplus, and the last has no end."""

    price: Floats
    """By step and block."""
    spare_kw: Floats
    """By step, case, block and scenario: what is left to charge with once that block is used up."""

    @staticmethod
    def of(supply: Supply, caps_kw: Floats, excess_price: Floats) -> MeritOrder:
        """For each case's row of `caps_kw`. An import above the cap costs `excess_price` more."""
        capped_kw = np.minimum(caps_kw, supply.max_import_kw)[:, None, :]
        blocks = [
            (supply.sell_price, supply.max_export_kw),
            (0 * supply.hours, supply.curtailable_kw),
            *zip(supply.offer_price, supply.offer_kw, strict=True),
            (supply.buy_price, capped_kw),
            (supply.buy_price + excess_price, supply.max_import_kw - capped_kw),
        ]
        blocks = [(price, kw) for price, kw in blocks if kw.any()]
        shape = len(caps_kw), *supply.demand_kw.shape
        prices = np.array([price for price, _ in blocks]).reshape(-1, shape[-1])
        widths_kw = np.array([np.broadcast_to(kw, shape) for _, kw in blocks]).reshape(-1, *shape)
        order = np.argsort(prices, axis=0, kind="stable")
        widths_kw = np.take_along_axis(widths_kw, order[:, None, None, :], axis=0)
        ends = np.zeros((1, *shape)), widths_kw, np.full((1, *shape), np.inf)
        spare_kw = np.cumsum(np.concatenate(ends), axis=0) - supply.max_export_kw - supply.demand_kw
        extreme = np.full(
            shape[-1], max(SHORTAGE_PRICE * supply.price_level, prices.max(initial=0))
        )
        price = np.vstack([-extreme, np.take_along_axis(prices, order, axis=0), extreme])
        return MeritOrder(price.T.copy(), spare_kw.transpose(3, 1, 0, 2).copy())

    def prices_around(self, charge_kw: Floats) -> tuple[Floats, Floats]:
        """In the first case and scenario: the price of the last kW charged, and of the next."""
        spare_kw, steps = self.spare_kw[: len(charge_kw), 0, :, 0], np.arange(len(charge_kw))
        last, following = ((spare_kw < charge_kw[:, None] + kw).sum(axis=1) for kw in (-1e-6, 1e-6))
        return self.price[steps, last], self.price[steps, following]


@dataclass(frozen=True, eq=False)
class Policy:
    pool: Pool
    supply: Supply
    nodes_kwh: Floats
    values: Floats
    """By step, case and cell between nodes: the worth of a kWh stored at the step's end."""
    cost: Floats
    """By case: the mean cost of all steps, from the pool's present energy."""

    @staticmethod
    def best(
        pool: Pool,
        supply: Supply,
        chances: Floats,
        merit: MeritOrder,
        nodes_kwh: Floats,
        final_cost: Floats,
    ) -> Policy:
        """`chances` are by scenario. `final_cost` is that of ending at each of the even nodes."""
        steps, cases, _, scenarios = merit.spare_kw.shape
        hours, cells, cell_kwh = supply.hours, len(nodes_kwh) - 1, nodes_kwh[1] - nodes_kwh[0]
        limits = _limits(pool, supply, nodes_kwh)
        spare_kw = merit.spare_kw[..., None]
        spare_kwh = pool.gain_kwh(spare_kw, hours[:, None, None, None, None])
        rises = np.diff(merit.price, axis=1) * hours[:, None]
        paid = _worth_to_pay(pool, supply, merit.price)[:, :, None, :, None]
        rows = np.arange(cases * scenarios).reshape(cases, scenarios, 1) * (cells + 1)
        has_wear = bool(supply.charge_price.any() or supply.discharge_price.any())
        cost = np.broadcast_to(final_cost, (cases, scenarios, cells + 1))
        values = np.empty((steps, cases, cells))
        for t in range(steps - 1, -1, -1):
            cost = cost * (1 - _DISCOUNT_PER_H * hours[t])
            mean = chances @ cost
            values[t] = (mean[:, :-1] - mean[:, 1:]) / cell_kwh
            levels_kwh = nodes_kwh[0] + cell_kwh * (values[t, :, None] >= paid[t]).sum(axis=-1)
            left_kwh, lowest_kwh, highest_kwh = limits[t]
            end_kwh = _ends_kwh(left_kwh, levels_kwh[..., None, None], spare_kwh[t], axis=1)
            end_kwh = np.minimum(np.maximum(end_kwh, lowest_kwh), highest_kwh)
            charge_kw = pool.charge_kw(end_kwh - left_kwh, hours[t])
            beyond_kw = np.maximum(charge_kw[:, None] - spare_kw[t, :, :-1], 0)
            stage = (rises[t] @ beyond_kw.reshape(cases, len(rises[t]), -1)).reshape(cost.shape)
            stage += merit.price[t, 0] * hours[t] * (charge_kw - spare_kw[t, :, 0])
            if has_wear:
                stage += hours[t] * np.maximum(
                    charge_kw * supply.charge_price[t], charge_kw * -supply.discharge_price[t]
                )
            place = (end_kwh - nodes_kwh[0]) / cell_kwh
            below = np.minimum(place.astype(np.intp), cells - 1)
            lower, upper = cost.take(rows + below), cost.take(rows + below + 1)
            cost = stage + lower + (upper - lower) * (place - below)
        from_start = [np.interp(pool.start_kwh, nodes_kwh, each) for each in chances @ cost]
        return Policy(pool, supply, nodes_kwh, values, np.array(from_start))

    def levels_kwh(self, price: Floats) -> Floats:
        """For prices by step and block: the levels to charge up to, and to discharge down to."""
        paid = _worth_to_pay(self.pool, self.supply, price)[..., None]
        cells = (self.values[:, :1, None, :] >= paid).sum(axis=-1)
        return np.asarray(self.nodes_kwh[cells])

    def course(self, merit: MeritOrder, steps: int) -> tuple[Floats, Floats]:
        """The stored energy at each step's end, and the charging power, in the first scenario."""
        pool, supply, levels_kwh = self.pool, self.supply, self.levels_kwh(merit.price)
        spare_kwh = pool.gain_kwh(merit.spare_kw[:, 0, :, 0], supply.hours[:, None])
        kept, most_in_kwh, most_out_kwh = (each.tolist() for each in _reach(pool, supply))
        energy_kwh, ends_kwh, gains_kwh = pool.start_kwh, [], []
        for t in range(steps):
            left_kwh = energy_kwh * kept[t]
            energy_kwh = float(_ends_kwh(np.array(left_kwh), levels_kwh[t], spare_kwh[t], axis=0))
            energy_kwh = min(max(energy_kwh, left_kwh - most_out_kwh[t]), left_kwh + most_in_kwh[t])
            energy_kwh = min(max(energy_kwh, pool.floor_kwh), pool.ceiling_kwh)
            ends_kwh.append(energy_kwh)
            gains_kwh.append(energy_kwh - left_kwh)
        return np.array(ends_kwh), pool.charge_kw(np.array(gains_kwh), supply.hours[:steps])


def _ends_kwh(left_kwh: Floats, levels_kwh: Floats, spare_kwh: Floats, axis: int) -> Floats:
    """Where supply meets the pool's demand: each block charges it as far as it pays and lasts."""
    wanted_kwh = np.maximum(np.minimum(left_kwh, levels_kwh[1]), levels_kwh[0])
    return np.asarray(np.minimum(wanted_kwh, left_kwh + spare_kwh).max(axis=axis))


def _worth_to_pay(pool: Pool, supply: Supply, price: Floats) -> Floats:
    """By step, way and block: the least value at which charging pays, and at which keeping does."""
    charging = (price + supply.charge_price[:, None]) / pool.charge_efficiency
    keeping = (price - supply.discharge_price[:, None]) * pool.discharge_efficiency
    both = np.stack([charging, np.minimum(keeping, charging)], axis=1)
    return np.asarray(both - _TIE * supply.price_level)


def _reach(pool: Pool, supply: Supply) -> tuple[Floats, Floats, Floats]:
    """By step: the share that self-discharge leaves, and the greatest rise and fall in kWh."""
    return (
        pool.kept_per_h**supply.hours,
        pool.gain_kwh(supply.max_charge_kw, supply.hours),
        -pool.gain_kwh(-supply.max_discharge_kw, supply.hours),
    )


def _limits(pool: Pool, supply: Supply, nodes_kwh: Floats) -> Floats:
    """By step, for each node: where the pool ends if idle, at the lowest and at the highest."""
    kept, most_in_kwh, most_out_kwh = (each[:, None] for each in _reach(pool, supply))
    left_kwh = nodes_kwh * kept
    ends_kwh = np.clip([left_kwh - most_out_kwh, left_kwh + most_in_kwh], *nodes_kwh[[0, -1]])
    return np.stack([left_kwh, *ends_kwh], axis=1)
