"""The price rule's settings for its batteries: those that would have done best of late."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ems.devices.kinds.battery import Battery
from ems.devices.kinds.grid import Grid
from ems.devices.kinds.load import Load
from ems.devices.parts.demand_charge import DemandCharge
from ems.devices.parts.renewable import Renewable
from ems.model.arrays import Floats
from ems.site.schema import Site
from ems.studies.backtest.replay_data import profile

NEVER = -1.0
"""As a quantile: no price is that low."""
_LOWS = (NEVER, 0.1, 0.2, 0.35, 0.5)
_HIGHS = (0.0, 0.5, 0.7, 0.85)
_FILLS = (0.2, 0.4, 0.7, 1.0)
_RESERVES = (0.0, 0.3, 0.6, 1.0)
_PEAKS_TRIED = 8
_DAYS_OF = {"day": 1.0, "month": 30.4, "year": 365.0}


class Settings(NamedTuple):
    """By default, plain self-consumption."""

    low: float = NEVER
    """It charges from the grid up to this quantile of the last 24 hours' prices, if that pays."""
    high: float = 0.0
    """It discharges from this one on."""
    fill: float = 1.0
    """The share of its range that it fills from the grid. The rest is for the site's surplus."""
    reserve: float = 0.0
    """The share that it keeps for shaving peaks."""
    peak_kw: float = 0.0
    """The import that it holds, unless a higher one is paid for already."""


@dataclass(frozen=True)
class _Bank:
    """All the batteries as one."""

    range_kwh: float
    max_in_kw: float
    max_out_kw: float
    stored_share: float
    given_share: float
    wear_per_kwh: float

    @staticmethod
    def of(batteries: Sequence[Battery]) -> _Bank:
        ranges_kwh = [each.ceiling_kwh - each.min_energy_kwh for each in batteries]
        figures = [(*efficiencies(each), each.wear_cost_per_kwh) for each in batteries]
        return _Bank(
            sum(ranges_kwh),
            sum(each.max_charge_kw for each in batteries),
            sum(each.max_discharge_kw for each in batteries),
            *np.average(figures, axis=0, weights=[each.full_kwh for each in batteries]),
        )


def efficiencies(battery: Battery) -> tuple[float, float]:
    """Of charging and of discharging, at the rated power."""
    into = battery.charge_efficiency.output_curve(battery.max_charge_kw)
    out_of = battery.discharge_efficiency.input_curve(battery.max_discharge_kw)
    return into.rated_ratio, 1 / out_of.rated_ratio


def thresholds(prices: Floats, quantiles: Sequence[float]) -> Floats:
    """By quantile, of the prices along the last axis."""
    found = np.quantile(prices, np.maximum(quantiles, 0), axis=-1, method="nearest")
    found[np.equal(quantiles, NEVER)] = -np.inf
    return np.asarray(found)


def mean_from(prices: Floats, threshold: Floats) -> Floats:
    """Of the prices along the last axis that are at least that: what a discharge usually earns."""
    is_high = prices >= threshold[..., None]
    return np.asarray((prices * is_high).sum(axis=-1) / is_high.sum(axis=-1))


def tuned(site: Site, grid: Grid, past: pd.DataFrame, paid_kw: float) -> Settings:
    """Runs the rule through the past with each setting. `paid_kw` of import cost no more charge."""
    batteries = [each for each in site.devices.values() if isinstance(each, Battery)]
    if not batteries or past.empty:
        return Settings()
    bank, net_kw = _Bank.of(batteries), _net_load_kw(site, past)
    peaks_kw = _peaks_to_try_kw(grid, net_kw, bank, paid_kw)
    reserves = _RESERVES if grid.demand_charges else _RESERVES[:1]
    tried = [
        Settings(*each)
        for each in product(_LOWS, _HIGHS, _FILLS, reserves, peaks_kw)
        if each[0] != NEVER or each[2] == 1
    ]
    return tried[int(np.argmin(_costs(site, grid, bank, past, tried, paid_kw)))]


def _net_load_kw(site: Site, past: pd.DataFrame) -> Floats:
    net_kw = np.zeros(len(past))
    for each in site.devices.values():
        if isinstance(each, Load | Renewable) and site.buses[each.bus].carrier == "electricity":
            is_load = isinstance(each, Load)
            series = each.power_kw if isinstance(each, Load) else each.series
            net_kw += profile(past, series) * (1 if is_load else -1)
    return net_kw


def _peaks_to_try_kw(grid: Grid, net_kw: Floats, bank: _Bank, paid_kw: float) -> list[float]:
    peaks_kw = {paid_kw}
    for charge in grid.demand_charges:
        peaks_kw |= {tier.up_to_kw / (1 + charge.tier_margin) for tier in charge.tiers}
        if not charge.tiers:
            lowest_kw = max(net_kw.mean(), net_kw.max() - bank.max_out_kw, paid_kw)
            peaks_kw |= set(np.linspace(lowest_kw, net_kw.max(), _PEAKS_TRIED).tolist())
    return sorted(kw for kw in peaks_kw if kw >= paid_kw)


def _costs(
    site: Site,
    grid: Grid,
    bank: _Bank,
    past: pd.DataFrame,
    tried: Sequence[Settings],
    paid_kw: float,
) -> Floats:
    """What each setting would have cost. All of them run side by side."""
    hours, times = site.planning.step.total_seconds() / 3600, pd.DatetimeIndex(past.index)
    times = times.tz_convert(site.zone)
    buy, sell = profile(past, grid.buy_price), profile(past, grid.sell_price)
    sell, per_day = sell * grid.sell_price_factor, round(24 / hours)
    recent = np.lib.stride_tricks.sliding_window_view(
        np.pad(buy, (per_day - 1, 0), "edge"), per_day
    )
    lows, highs = thresholds(recent, _LOWS).T, thresholds(recent, _HIGHS).T
    earnings = mean_from(recent, highs.T).T
    worths = earnings * (bank.stored_share * bank.given_share) - bank.wear_per_kwh
    low_of = np.array([_LOWS.index(each.low) for each in tried])
    high_of = np.array([_HIGHS.index(each.high) for each in tried])
    fill_kwh, reserve_kwh = np.array(tried)[:, 2:4].T * bank.range_kwh
    peak_kw = np.array([each.peak_kw for each in tried])
    max_in_kw, max_out_kw = profile(past, grid.max_import_kw), profile(past, grid.max_export_kw)
    applies = [charge.applies(times) for charge in grid.demand_charges]
    day_of = np.unique(times.date, return_inverse=True)[1]
    daily_kw = np.zeros((len(applies), day_of.max() + 1, len(tried)))

    in_kw_per_kwh, out_kw_per_kwh = 1 / (bank.stored_share * hours), bank.given_share / hours
    energy_kwh, costs = np.full(len(tried), bank.range_kwh / 2), np.zeros(len(tried))
    for at, net_kw in enumerate(_net_load_kw(site, past)):
        is_billed, high = any(each[at] for each in applies), highs[at][high_of]
        room_kw = np.minimum(peak_kw if is_billed else np.inf, max_in_kw[at]) - net_kw
        wanted_kw = (buy[at] >= high) * max(net_kw, 0.0)
        wanted_kw = np.where(sell[at] >= high, max(net_kw + max_out_kw[at], 0.0), wanted_kw)
        spare_kw = np.maximum(energy_kwh - reserve_kwh, 0) * out_kw_per_kwh
        out_kw = np.maximum(np.minimum(wanted_kw, spare_kw), -room_kw)
        out_kw = np.minimum(out_kw, np.minimum(energy_kwh * out_kw_per_kwh, bank.max_out_kw))

        worth = np.minimum(worths[at][high_of], high)
        is_low = (buy[at] <= lows[at][low_of]) & (buy[at] < worth)
        in_kw = (np.maximum(reserve_kwh, is_low * fill_kwh) - energy_kwh) * in_kw_per_kwh
        surplus_kw = -net_kw - max_out_kw[at] * (sell[at] > worth)
        in_kw = np.maximum(np.minimum(in_kw, room_kw), np.maximum(surplus_kw, 0))
        free_kw = np.minimum((bank.range_kwh - energy_kwh) * in_kw_per_kwh, bank.max_in_kw)
        in_kw = np.minimum(in_kw, free_kw) * (out_kw <= 0)

        energy_kwh += in_kw / in_kw_per_kwh - out_kw / out_kw_per_kwh
        grid_kw = np.maximum(net_kw + in_kw - out_kw, -max_out_kw[at])
        costs += grid_kw * np.where(grid_kw > 0, buy[at], sell[at]) + out_kw * bank.wear_per_kwh
        for peaks_kw, counts in zip(daily_kw, applies, strict=True):
            np.maximum(peaks_kw[day_of[at]], grid_kw * counts[at], out=peaks_kw[day_of[at]])

    costs = costs * hours - energy_kwh * bank.given_share * np.median(buy)
    for charge, peaks_kw in zip(grid.demand_charges, daily_kw, strict=True):
        costs += _bill(charge, peaks_kw, paid_kw) * len(past) / per_day / _DAYS_OF[charge.period]
    return np.asarray(costs)


def _bill(charge: DemandCharge, daily_kw: Floats, paid_kw: float) -> Floats:
    """Of one period with such days."""
    if charge.period == "day":
        return np.asarray(charge.price_of(daily_kw).mean(axis=0))
    demand_kw = np.sort(daily_kw, axis=0)[-charge.highest_days :].mean(axis=0)
    return charge.price_of(np.maximum(demand_kw, paid_kw))
