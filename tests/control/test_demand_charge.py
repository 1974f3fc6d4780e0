"""A demand charge is held as the mean of the meter's interval."""

from datetime import timedelta

import pytest
from pytest import approx

from ems.devices.parts.demand_charge import DemandCharge
from simulators.defects import Defect
from tests.control.loop import Loop
from tests.simulators.plants import GRID, START, UNHEATED_BATTERY, load

CHARGE = {"price_per_kw": 10, "expected_peak_kw": 110}
SIZES = {"capacity_kwh": 2000, "initial_energy_kwh": 1500, "final_energy_kwh": 100}
SIZES["max_final_energy_kwh"] = 2000


def charged_site(load_kw, cycle, hidden=(), meter=None, **ess):
    battery = UNHEATED_BATTERY | SIZES | {"wear_cost_per_kwh": 0.3}
    battery["simulation"] = ess
    grid = GRID | {"demand_charge": CHARGE, "simulation": {"meter": meter or {}}}
    devices = {"grid": grid, "ess": battery, "shop": load("shop_kw")}
    return Loop(devices, {"shop_kw": load_kw}, control={"cycle": cycle}, hidden=hidden)


@pytest.mark.parametrize("hidden", [(), ["grid.import_kwh"]])
def test_a_battery_that_gives_less_does_not_let_the_peak_creep(hidden):
    loop = charged_site(130, "15s", hidden, gain=0.9)
    for _ in range(10):
        loop.run("1h").replan()
    assert loop.plant.meters().peak_kw == approx(110, rel=0.01)
    assert loop.plant.meters().import_kwh > 10 * 108, "nor is more shaved than needed"


@pytest.mark.parametrize("meter", [{}, {"refresh": "10s", "delay": "10s"}])
def test_a_short_peak_is_made_up_for_within_its_interval(meter):
    loop = charged_site(115, "2s", meter=meter).run("17min")
    loop.plant.damage("shop", step := Defect("load_step", power_kw=100))
    loop.run("2min").plant.repair("shop", step)
    assert max(loop.exchange_kw) > 170
    assert loop.run("12min").plant.meters().peak_kw == approx(110, rel=0.005)


def test_what_an_interval_has_spared_is_used_before_the_battery():
    loop = charged_site(100, "10s").run("10min")
    loop.plant.scale_series("shop_kw", 1.25)
    assert loop.run("4min").kw("ess") == 0
    assert loop.run("17min").plant.meters().peak_kw == approx(110, rel=0.005)


def tracked(samples):
    """Of seconds, kW and the counter's kWh."""
    charge, state = DemandCharge(price_per_kw=1), {}
    for seconds, kw, kwh in samples:
        state = charge.track(state, kw, kwh, START + timedelta(seconds=seconds))
    return state


def steady(kw, start_s, end_s, *, counts):
    return [(s, kw, kw * s / 3600 if counts else None) for s in range(start_s, end_s, 5)]


@pytest.mark.parametrize("counts", [True, False])
def test_one_high_sample_after_a_gap_is_not_booked_for_the_gap(counts):
    spike = (700, 200, 90 * 700 / 3600 if counts else None)
    samples = [*steady(90, 0, 300, counts=counts), spike, *steady(90, 705, 1000, counts=counts)]
    assert tracked(samples)["peak_kw"] == approx(90, abs=0.1)


def test_the_counter_shows_a_peak_that_fell_into_a_gap():
    samples = [(0, 50, 0.0), (5, 50, 0.07), (2705, 50, 90.07)]
    assert tracked(samples)["peak_kw"] == approx(120, abs=0.1)


@pytest.mark.parametrize("kwh", [0.0, 1e6], ids=["a new meter", "Wh for kWh"])
def test_a_counter_that_cannot_be_right_is_not_used(kwh):
    samples = [(0, 50, 10.0), (5, 50, 10.07), (600, 50, kwh), (905, 50, None)]
    assert tracked(samples)["peak_kw"] == approx(50, abs=0.1)


def test_a_small_overshoot_is_billed_but_is_not_the_new_target():
    first, second = steady(110, 0, 900, counts=False), steady(111.5, 900, 1810, counts=False)
    state = tracked([*first, *second])
    assert (state["peak_kw"], state["target_kw"]) == approx((111.5, 110), abs=0.02)
    assert tracked([*first, *steady(130, 900, 1810, counts=False)])["target_kw"] == approx(130)


def test_the_peak_comes_back_with_a_clock_that_was_in_another_month():
    charge = DemandCharge(price_per_kw=10)
    state = charge.with_peak({}, 110.0, START)
    state = charge.track(state, 50.0, None, START + timedelta(days=40))
    assert state["peak_kw"] == 0
    assert charge.track(state, 50.0, None, START + timedelta(minutes=1))["peak_kw"] == 110


def tiered_site(load_kw, **band):
    tiers = [{"up_to_kw": 110, "price": 500}, {"up_to_kw": 200, "price": 900}]
    charge = {"tiers": tiers, "highest_days": 3, "expected_peak_kw": 100} | band
    battery = UNHEATED_BATTERY | SIZES | {"wear_cost_per_kwh": 0.3}
    devices = {"grid": GRID | {"demand_charge": charge}, "ess": battery, "shop": load("shop_kw")}
    return Loop(devices, {"shop_kw": load_kw}, simulation={"ideal": False})


def test_with_real_meters_an_unforeseen_load_is_held_just_below_a_tiers_edge():
    loop = tiered_site(100).run("5min")
    loop.plant.damage("shop", Defect("load_step", power_kw=30))
    assert 108.5 < loop.run("40min").plant.meters().peak_kw < 110


def test_a_charge_is_held_only_in_its_band():
    loop = tiered_site(100, hours="00:15-00:30")
    loop.plant.damage("shop", Defect("load_step", power_kw=30))
    assert loop.run("10min").kw("grid") > 120
    assert loop.run("15min").kw("grid") < 115
    assert loop.run("10min").kw("grid") > 120
