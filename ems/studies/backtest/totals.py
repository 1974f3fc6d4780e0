"""From a policy's days to its totals, by month and in all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from ems.studies.backtest.ledger import Day
from ems.studies.backtest.valuation import Valuation

_DECIMALS = 4
_ADDED_UP = ("breach_s", "breach_kwh")  # a grid's other figures are maxima


def policy_totals(metered: Sequence[Day], valuation: Valuation) -> dict[str, Any]:
    days = [_valued(day, valuation) for day in metered]
    by_month = groupby(days, lambda day: day["date"][:7])
    return _total(days) | {"months": {name: _total(list(each)) for name, each in by_month}}


def daily_costs(metered: Sequence[Day], valuation: Valuation) -> list[float]:
    return [sum(_valued(day, valuation)["costs"].values()) for day in metered]


def _valued(day: Day, valuation: Valuation) -> Day:
    prices = valuation["stored_per_kwh"]
    stored = sum(kwh * prices.get(bus, 0.0) for bus, kwh in day["gained_kwh"].items())
    unserved = day["unbilled_kwh"] * valuation["unserved_per_kwh"]
    breach_kwh = sum(way["breach_kwh"] for grid in day["grids"].values() for way in grid.values())
    valued = day.copy()
    valued["costs"] = day["costs"] | {
        "stored_energy": -stored,
        "unserved_energy": unserved,
        "limit_breaches": breach_kwh * valuation["breach_per_kwh"],
    }
    return valued


def _total(days: Sequence[Day]) -> dict[str, Any]:
    costs = _summed(day["costs"] for day in days)
    starts, cycles = _summed(day["starts"] for day in days), _summed(day["cycles"] for day in days)
    return {
        "cost": _rounded(sum(costs.values())),
        "unserved_kwh": _rounded(sum(day["unserved_kwh"] for day in days)),
        "emissions_kg": _rounded(sum(day["emissions_kg"] for day in days)),
        **_grid_totals(days),
        "costs": costs,
        "starts": {name: round(count) for name, count in starts.items()},
        "battery_cycles": cycles,
        "plans": sum(day["plans"] for day in days),
        "failed_plans": sum(day["failed_plans"] for day in days),
    }


def _grid_totals(days: Sequence[Day]) -> dict[str, Any]:
    grids = {
        name: {way: _combined([day["grids"][name][way] for day in days]) for way in directions}
        for name, directions in days[0]["grids"].items()
    }
    meters = [meter for grid in grids.values() for meter in grid.values()]
    return {
        "peak_kw": max((grid["import"]["peak_kw"] for grid in grids.values()), default=0.0),
        **{key: _rounded(sum(meter[key] for meter in meters)) for key in _ADDED_UP},
        "grids": grids,
    }


def _combined(days: Sequence[Mapping[str, float]]) -> dict[str, float]:
    by_key = {key: [day[key] for day in days] for key in days[0]}
    return {k: _rounded(sum(each) if k in _ADDED_UP else max(each)) for k, each in by_key.items()}


def _summed(tables: Iterable[Mapping[str, float]]) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for table in tables:
        for key, value in table.items():
            sums[key] += value
    return {key: _rounded(value) for key, value in sums.items()}


def _rounded(value: float) -> float:
    return round(value, _DECIMALS) + 0.0  # never −0.0
