"""Prices for the energy that is left in storage, and for unserved energy."""

from __future__ import annotations

from typing import TypedDict

import pandas as pd

from ems.planning.request import PlanRequest
from ems.planning.solve import solve
from ems.studies.backtest.forecasts import PolicyForecasts
from ems.studies.backtest.replay_data import History, midnight


class Valuation(TypedDict):
    stored_per_kwh: dict[str, float]
    """By bus."""
    unserved_per_kwh: float


def valuation_at_end(history: History) -> Valuation:
    """From the marginal prices of the cheapest plan for the last day: the same for every policy."""
    site = history.site
    site = site.model_copy(
        update={"planning": site.planning.model_copy(update={"objective": "cost"})}
    )
    start = max(midnight(site, history.end, -1), history.start)
    plan = solve(PlanRequest(site, PolicyForecasts(history).foresight(start, history.end)))
    prices = {
        bus: plan.schedule.get(f"{bus}.marginal_price", pd.Series(dtype=float)).dropna()
        for bus in site.buses
    }
    known = {bus: each for bus, each in prices.items() if len(each)}
    return Valuation(
        stored_per_kwh={bus: max(float(each.median()), 0.0) for bus, each in known.items()},
        unserved_per_kwh=max([0.0, *(float(each.max()) for each in known.values())]),
    )
