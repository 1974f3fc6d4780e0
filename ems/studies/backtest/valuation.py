"""Prices for the energy that is left in storage, for unserved energy and for breaches."""

from __future__ import annotations

from typing import TypedDict

import numpy as np
import pandas as pd

from ems.control.capability.flexibilities import objective_weights
from ems.devices.interface.control import DeviceContext
from ems.devices.kinds.grid import Grid
from ems.devices.parts.unit import Unit
from ems.planning.request import PlanRequest
from ems.planning.solve import solve
from ems.site.schema import Site
from ems.studies.backtest.forecasts import PolicyForecasts
from ems.studies.backtest.replay_data import History, midnight, profile

# In multiples of the dearest kWh. A breach is paid for on top of its energy.
_UNSERVED, _BREACH = 10.0, 2.0
_WITHOUT_ANY_PRICE = 0.1


class Valuation(TypedDict):
    stored_per_kwh: dict[str, float]
    """By bus."""
    unserved_per_kwh: float
    breach_per_kwh: float


def valuation_of(history: History) -> Valuation:
    """The same for every policy."""
    site = history.site
    site = site.model_copy(
        update={"planning": site.planning.model_copy(update={"objective": "cost"})}
    )
    dearest = _dearest_per_kwh(site, history) or _WITHOUT_ANY_PRICE
    return Valuation(
        stored_per_kwh=_stored_per_kwh(site, history),
        unserved_per_kwh=_UNSERVED * dearest,
        breach_per_kwh=_BREACH * dearest,
    )


def _stored_per_kwh(site: Site, history: History) -> dict[str, float]:
    """The median marginal price in the cheapest plan for the last day."""
    start = max(midnight(site, history.end, -1), history.start)
    plan = solve(PlanRequest(site, PolicyForecasts(history).foresight(start, history.end)))
    prices = {
        bus: plan.schedule.get(f"{bus}.marginal_price", pd.Series(dtype=float)).dropna()
        for bus in site.buses
    }
    return {bus: max(float(each.median()), 0.0) for bus, each in prices.items() if len(each)}


def _dearest_per_kwh(site: Site, history: History) -> float:
    """Of all that the grids ask or pay in the period, and of each unit's kWh at full load."""
    rows, prices = history.replayed(history.start, history.end), [0.0]
    highest = {str(name): float(value) for name, value in rows.max().items()}
    weights = objective_weights(site)
    for name, device in site.devices.items():
        if isinstance(device, Grid):
            prices += [
                np.abs(profile(rows, p)).max() for p in (device.buy_price, device.sell_price)
            ]
        elif isinstance(device, Unit):
            context = DeviceContext(
                name, history.start, 1.0, {}, highest, {}, {}, {}, site.fuels, weights
            )
            if flex := device.flexibility(context):
                prices.append(flex.effect(np.array([device.max_kw]))[1][0] / device.max_kw)
    return float(max(prices))
