"""Bari in PyPSA, with piecewise efficiencies of 8 and 5 segments: the yardstick for speed."""

from __future__ import annotations

import logging
import time
import warnings

import numpy as np
import pandas as pd
import pypsa

from benchmarks.days import Day

logging.disable(logging.WARNING)
warnings.simplefilter("ignore", FutureWarning)

_EMISSION_PRICE = 0.0057
_UNITS = {
    "chp1": (105, 8, [3.707e-2, 8.06e-3, -7.47e-5, 2.21e-7]),
    "chp2": (28, 5, [3.905e-2, 1.397e-2, -3e-4, 2.22e-6]),
}


def build_and_solve(day: Day, gap: float) -> tuple[float, float]:
    """Seconds, and the cost that the piecewise model claims."""
    began = time.perf_counter()
    network = _network(day.forecast.tz_convert("UTC").tz_localize(None).rename_axis("snapshot"))
    model = network.optimize.create_model()
    _add_rules(network, model, day)
    options = {"mip_rel_gap": gap, "output_flag": False}
    _, condition = network.optimize.solve_model(
        solver_name="highs", solver_options=options, io_api="direct"
    )
    assert condition == "optimal", condition
    return time.perf_counter() - began, float(network.objective)


def _breakpoints(max_kw: float, segments: int, polynomial: list[float]) -> tuple[float, dict]:
    """Rated fuel power, and efficiency by share of it, placed so that the errors are even."""
    power = np.linspace(0, max_kw, 2001)
    efficiency = np.polynomial.polynomial.polyval(power, polynomial)
    fuel = power / efficiency
    effort = np.cumsum(np.sqrt(np.abs(np.gradient(np.gradient(fuel)))))
    chosen = np.searchsorted(effort, np.linspace(effort[0], effort[-1], segments + 1)).clip(0, 2000)
    return fuel[-1], dict(zip(fuel[chosen] / fuel[-1], efficiency[chosen], strict=True))


def _network(day: pd.DataFrame) -> pypsa.Network:
    network = pypsa.Network()
    network.set_snapshots(day.index)
    network.snapshot_weightings = network.snapshot_weightings * 0.25
    network.add("Bus", ["ac", "heat", "gas"])
    network.add("Load", "load", bus="ac", p_set=day.load1_kw + day.load2_kw)
    network.add("Load", "heat", bus="heat", p_set=day.heat_kw)
    generators = {
        "gas": ("gas", 1000, {"marginal_cost": 0.51 / 9.6 + 0.1404 * _EMISSION_PRICE}),
        "b1": ("heat", 20, {"marginal_cost": 0.17 / 3.9 / 0.825 + 0.002 * _EMISSION_PRICE}),
        "b2": ("heat", 75, {"marginal_cost": 0.32 / 5 / 0.882 + 0.002 * _EMISSION_PRICE}),
        "dump": ("heat", 400, {"p_min_pu": -1, "p_max_pu": 0}),
        "renewables": ("ac", 100, {"p_max_pu": (day.pv_kw + day.wind_kw) / 100}),
        "buy": ("ac", 200, {"marginal_cost": day.buy_price}),
        "sell": ("ac", 200, {"marginal_cost": day.sell_price, "p_min_pu": -1, "p_max_pu": 0}),
    }
    for name, (bus, rating, settings) in generators.items():
        network.add("Generator", name, bus=bus, p_nom=rating, **settings)
    for name, unit in _UNITS.items():
        rating, efficiency = _breakpoints(*unit)
        buses = {"bus0": "gas", "bus1": "ac", "bus2": "heat"}
        network.add("Link", name, p_nom=rating, efficiency=efficiency, efficiency2=0.5, **buses)
    network.add(
        "StorageUnit",
        "ess",
        bus="ac",
        p_nom=48,
        p_min_pu=-44 / 48,
        max_hours=(141 - 28.2) / 48,
        efficiency_store=0.85,
        efficiency_dispatch=0.85,
        state_of_charge_initial=112.8 - 28.2,
        state_of_charge_set=pd.Series({day.index[-1]: 112.8 - 28.2}).reindex(day.index),
    )
    return network


def _add_rules(network: pypsa.Network, model, day: Day) -> None:
    """The strategy, and either/or binaries only in the steps whose prices invite two-way flow."""
    series = day.forecast.set_axis(network.snapshots)
    generated = model["Generator-p"]
    bought, sold = (generated.sel(name=name, drop=True) for name in ("buy", "sell"))
    stored, dispatched = (
        model[f"StorageUnit-p_{way}"].sel(name="ess", drop=True) for way in ("store", "dispatch")
    )
    pairs = {
        "grid": (series.sell_price > series.buy_price, bought, -sold, 200, 200),
        "ess": (series.buy_price < 0, stored, 1 * dispatched, 44, 48),
    }
    for name, (invites, first, second, first_most, second_most) in pairs.items():
        if len(steps := series.index[invites]):
            side = model.add_variables(binary=True, coords=[steps], name=f"{name}-side")
            model.add_constraints(first.sel(snapshot=steps) <= first_most * side)
            model.add_constraints(second.sel(snapshot=steps) + second_most * side <= second_most)

    fuel = model["Link-p"]
    if day.strategy == "c1":
        load = series.load1_kw + series.load2_kw
        model.add_constraints(model["Link-p1_piecewise"].sum("name") == 0.8 * load.to_xarray())
    if day.strategy == "c2":
        model.add_constraints(0.5 * fuel.sum("name") == 0.8 * series.heat_kw.to_xarray())
    if day.strategy == "c3":
        window = fuel.sel(name="chp1", snapshot=network.snapshots[44:76])
        model.add_constraints(window == network.links.p_nom["chp1"])
