"""Demand charges, wear, windows and the reserve for islanding."""

from dataclasses import replace
from datetime import timedelta

import pytest

import ems
from ems.planning.solve import solve
from tests.planning.sites import (
    BATTERY,
    GRID,
    LOAD,
    START,
    column,
    forecast,
    plan_of,
    request_for,
    small_site,
)

BASE = {"grid": GRID, "load": LOAD}
WORN = BATTERY | {"wear_cost_per_kwh": 0.01}


def charged_site(**charge):
    grid = GRID | {"demand_charge": {"price_per_kw": 2} | charge}
    return small_site({"grid": grid, "load": LOAD, "battery": WORN})


def after_measuring(site, samples):
    state = {}
    for moment, import_kw in samples:
        state = site.devices["grid"].track(state, {"power_kw": import_kw}, moment)
    return state


def peak_plan(site, state, start=START, load=(10, 60, 10, 10)):
    request = request_for(site, forecast(site, start, load=list(load), buy=0.1))
    return solve(replace(request, states={"grid": state}))


def test_a_peak_is_shaved_and_paid_for():
    plan = peak_plan(charged_site(), {})
    assert max(column(plan, "grid.import_kw")) == 40
    assert plan.costs["demand_charge"] == pytest.approx(80, abs=1e-4)


def test_a_peak_is_not_shaved_below_what_is_billed_already():
    site = charged_site()
    state = after_measuring(site, [(START - timedelta(minutes=m), 52) for m in range(60, 0, -1)])
    plan = peak_plan(site, state)
    assert column(plan, "grid.import_kw")[1] == 52
    assert plan.costs["demand_charge"] == pytest.approx(0, abs=1e-4)
    assert column(peak_plan(charged_site(expected_peak_kw=55), {}), "grid.import_kw")[1] == 55


def test_a_new_period_starts_from_nothing():
    site, eve = charged_site(), START.replace(day=31, hour=22)
    state = after_measuring(site, [(eve - timedelta(minutes=m), 90) for m in range(30, 0, -1)])
    plan = peak_plan(site, state, eve, load=(60, 60, 30, 30))
    assert column(plan, "grid.peak_kw") == [90, 90, 10, 10]
    assert plan.costs["demand_charge"] == pytest.approx(20, abs=1e-4)
    assert (
        after_measuring(site, [(eve + timedelta(minutes=m), 90) for m in range(121)])["peak_kw"]
        == 0
    )


def test_the_measured_peak_is_a_mean_over_the_meters_interval():
    spike = [(START + timedelta(minutes=m), 160 if m == 7 else 10) for m in range(31)]
    assert after_measuring(charged_site(), spike)["peak_kw"] == pytest.approx(20)


def test_wear_stops_a_cycle_that_earns_less():
    battery = BATTERY | {"wear_cost_per_kwh": 0.05}
    assert column(
        plan_of(BASE | {"battery": battery}, load=30, buy=[0.1, 0.14]), "battery.discharge_kw"
    ) == [0, 0]
    plan = plan_of(BASE | {"battery": battery}, load=30, buy=[0.1, 0.16])
    assert plan.costs["battery_wear"] == pytest.approx(1, abs=1e-4)


def test_windows_say_when_a_battery_may_charge_and_discharge():
    battery = WORN | {"charge_windows": ["01:00-02:00"], "discharge_windows": ["03:00-04:00"]}
    plan = plan_of(BASE | {"battery": battery}, load=30, buy=[0.01, 0.1, 0.9, 0.2])
    assert column(plan, "battery.energy_kwh") == [50, 70, 70, 50]


def test_the_reserve_is_kept_from_the_market_and_used_when_islanded():
    site = small_site(BASE | {"battery": WORN | {"min_energy_kwh": 5, "reserve_kwh": 35}})
    day = forecast(site, load=20, buy=[0.9, 0.5, 0.5, 0.5, 0.4, 0.1, 0.1, 0.1])
    assert min(column(ems.plan(site, day), "battery.energy_kwh")) == 40
    islanded = ems.plan(site, day, island="01:00-03:00")
    assert islanded.status == "optimal"
    assert column(islanded, "battery.energy_kwh")[:5] == [45, 25, 5, 15, 25]


def test_a_load_that_is_shed_earns_no_revenue():
    grid = GRID | {"islanded": ["01:00-02:00"]}
    buses = {"ac": {"carrier": "electricity", "revenue_per_kwh": 0.5}}
    site = small_site({"grid": grid, "load": LOAD | {"shed_priority": 1}}, buses=buses)
    plan = ems.plan(site, forecast(site, load=[10, 10], buy=0.2))
    assert plan.costs["electricity_revenue"] == pytest.approx(-5)
