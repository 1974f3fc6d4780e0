"""The import to hold under a demand charge, with the rest of the billing period in view.

A higher target costs more on the bill, unless a later day would have reached it anyway. It leaves
more room to charge cheaply on every remaining day. Dynamic programming over those days weighs the
two, with the site's recent days as samples of the coming ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ems.devices.interface.terms import Values
from ems.devices.parts.demand_charge import DemandCharge
from ems.model.arrays import Bools, Floats
from ems.planning.hedging.policy import MeritOrder, Policy
from ems.planning.hedging.pool import Pool
from ems.planning.hedging.supply import Supply

_DAY = timedelta(days=1)
_LEVELS = 80
_PRICED_LEVELS = 14
_NODES = 21
_BISECTIONS = 10
_HALF_LIFE_DAYS = 14.0
_LEAST_EXCESS_PRICE = 3.0  # times the price level, so that no saving on energy is worth an excess
# Nobody knows beforehand how low a day can be held. A target that proves too low has used energy
# up, so the peak then ends about as far above the least possible one as the target was below it.
_OVERSHOOT = 1.0


@dataclass(frozen=True, eq=False)
class TypicalDays:
    """What a run of days says of any target."""

    levels_kw: Floats
    energy_cost: Floats
    """Of a mean day, if it is held at each of the levels."""
    least_peaks_kw: Floats
    """For each day, the lowest peak that could have been held."""
    weights: Floats

    @staticmethod
    def of(
        pool: Pool, supply: Supply, applies: Bools, hourly: Supply, priced: Bools
    ) -> TypicalDays:
        """From whole days. `hourly` and `priced` are the same in coarser steps, for speed."""
        day = np.minimum((np.cumsum(supply.hours) - 1e-6) // 24, supply.hours.sum() // 24 - 1)
        count = int(day[-1]) + 1
        # A day inherits what the day before has used up, as long as that one was held too.
        spans = [np.flatnonzero((day == n) | (day == n - 1)) for n in range(count)]
        length = max(map(len, spans))
        steps = np.array([np.pad(each, (length - len(each), 0), mode="edge") for each in spans])
        is_new = np.diff(steps, axis=1, prepend=-1) > 0
        peaks_kw = least_peaks_kw(
            pool, supply, applies, steps, is_new, pool.ceiling_kwh, day[steps] == day[steps[:, -1:]]
        )
        ages = np.broadcast_to(np.arange(count)[::-1], peaks_kw.shape).ravel()
        weights = 0.5 ** (ages / _HALF_LIFE_DAYS)

        hourly = hourly.scenarios(slice(1))
        useful_kw = np.minimum(hourly.demand_kw + hourly.max_charge_kw, hourly.max_import_kw).max()
        lowest_kw = float(peaks_kw.min())
        spacing = np.linspace(0, 1, _PRICED_LEVELS) ** 2
        levels_kw = lowest_kw + spacing * max(useful_kw - lowest_kw, 1e-3)
        excess_price = np.full(len(priced), _LEAST_EXCESS_PRICE * hourly.price_level)
        merit = MeritOrder.of(hourly, np.where(priced, levels_kw[:, None], np.inf), excess_price)
        nodes_kwh = np.linspace(pool.floor_kwh, pool.ceiling_kwh, _NODES)
        left = -np.median(hourly.buy_price) * nodes_kwh
        cost = Policy.best(pool, hourly, merit, nodes_kwh, left).cost * 24 / hourly.hours.sum()
        falling = np.minimum.accumulate(cost)
        return TypicalDays(levels_kw, falling, peaks_kw.ravel(), weights / weights.sum())


def least_peaks_kw(
    pool: Pool,
    supply: Supply,
    applies: Bools,
    steps: np.ndarray[tuple[int, ...], np.dtype[np.intp]],
    is_used: Bools,
    start_kwh: float,
    counts: Bools,
) -> Floats:
    """By scenario and row of `steps`: the lowest import that the pool holds where it `counts`."""
    net_kw, hours = supply.least_import_kw[:, steps], supply.hours[steps] * is_used
    is_billed = applies[steps]
    most_in_kw, most_out_kw = supply.max_charge_kw[steps], supply.max_discharge_kw[steps]
    billed_kw = np.where(is_billed & counts, net_kw, 0.0)
    low_kw, high_kw = (billed_kw - most_out_kw).max(axis=-1).clip(0), billed_kw.max(axis=-1).clip(0)
    limit_kw = supply.max_import_kw[steps]
    for _ in range(_BISECTIONS):
        level_kw = (low_kw + high_kw) / 2
        cap_kw = np.where(is_billed, np.minimum(level_kw[..., None], limit_kw), limit_kw)
        charge_kw = np.clip(cap_kw - net_kw, -most_out_kw, most_in_kw)
        unbounded_kwh = start_kwh + np.cumsum(pool.gain_kwh(charge_kw, hours), axis=-1)
        spilled_kwh = np.maximum.accumulate((unbounded_kwh - pool.ceiling_kwh).clip(0), axis=-1)
        runs_out = ((unbounded_kwh - spilled_kwh < pool.floor_kwh - 1e-9) & counts).any(axis=-1)
        low_kw, high_kw = (
            np.where(runs_out, level_kw, low_kw),
            np.where(runs_out, high_kw, level_kw),
        )
    return np.asarray(high_kw)


def best_target(
    charge: DemandCharge,
    state: Values,
    now: datetime,
    typical: TypicalDays,
    next_day_kw: Floats | None,
    excess_kw: float,
) -> tuple[float, float]:
    """The target from `now` on, and what each kW costs of an excess of `excess_kw` above it.

    `next_day_kw` has each scenario's least peak of the coming 24 hours, if those are in view.
    """
    free_kw = charge.free_levels_kw(state, now)
    samples_kw = typical.least_peaks_kw if next_day_kw is None else next_day_kw
    top_kw = max(typical.levels_kw[-1], free_kw[-1], samples_kw.max()) + excess_kw
    # Just above a tier's edge is a level of its own, so that interpolation sees the step.
    levels_kw = np.unique(
        [*np.linspace(free_kw[0], top_kw, _LEVELS), *free_kw, *(free_kw + 1e-6 * top_kw)]
    )
    daily = np.interp(levels_kw, typical.levels_kw, typical.energy_cost)
    later = charge.bill(state, levels_kw, now)
    if len(free_kw) > 1:
        # Between a tier's edge and its margin, the tier is as good as lost.
        tier = np.searchsorted(free_kw, levels_kw)
        later = np.where(
            tier < len(free_kw), charge.bill(state, free_kw, now).take(tier, mode="clip"), later
        )

    def with_day(peaks_kw: Floats, weights: Floats, share: float) -> Floats:
        missed_kw = (peaks_kw - levels_kw[:, None]).clip(0)
        reached_kw = levels_kw[:, None] + (1 + _OVERSHOOT) * missed_kw
        return np.asarray(share * daily + np.interp(reached_kw, levels_kw, later) @ weights)

    days = (charge.period_end(now) - now) / _DAY
    for _ in range(round(days - 1)):
        held = with_day(typical.least_peaks_kw, typical.weights, 1.0)
        later = np.minimum.accumulate(held[::-1])[::-1]  # a target can always be raised
    weights = (
        typical.weights if next_day_kw is None else np.full(len(samples_kw), 1 / len(samples_kw))
    )
    total = with_day(samples_kw, weights, min(days, 1.0))
    target_kw = float(levels_kw[total.argmin()])
    if len(free_kw) > 1 and target_kw <= free_kw[-1]:
        target_kw = float(free_kw[np.searchsorted(free_kw, target_kw)])
    at, above = np.interp([target_kw, target_kw + excess_kw], levels_kw, later)
    return target_kw, float(above - at) / excess_kw


def excess_price(per_kw: float, charge: DemandCharge, price_level: float) -> float:
    """For each kWh above the target. An excess seldom lasts less than an hour."""
    hours = max(charge.averaged_over / timedelta(hours=1), 1.0)
    return max(per_kw / hours, _LEAST_EXCESS_PRICE * price_level)
