"""Generators, jobs, the finer points of CHP units, and what the meters make of them."""

import math

import numpy as np
import pytest
from pytest import approx

from tests.simulators.plants import (
    BATTERY,
    CARRIERS,
    CHILLER,
    ENGINES,
    GENERATOR,
    GRID,
    JOB,
    START,
    UNHEATED_BATTERY,
    conditions_of,
    load,
    plant_of,
    site_of,
    wait,
)

RUNNING = ENGINES | {"initial_output_kw": 40}


def costs_after(hours, series=None, tables=None, **devices):
    plant = plant_of(series, tables, **devices)
    wait(plant, hours=hours)
    return plant.meters().costs


def test_a_generator_and_the_grid_cost_and_emit_what_their_nameplates_say():
    plant = plant_of(
        grid=GRID | {"emission_kg_per_kwh": 0.3},
        diesel=GENERATOR | {"initial_output_kw": 40, "emission_kg_per_kwh": 0.7},
        lab=load(50),
    )
    wait(plant, hours=2)
    assert plant.meters().costs["generation"] == approx(2 * (1.6 + 4 + 2))
    assert plant.meters().emissions_kg == approx(80 * 0.7 + 20 * 0.3)


@pytest.mark.parametrize(
    ("settings", "heat_kw"), [({"heat_loss": 0.15}, 160 * 0.85 - 40), ({"heat_to_power": 2}, 80)]
)
def test_the_heat_of_a_fuel_cell(settings, heat_kw):
    chp = RUNNING | settings | {"heat_bus": "heat", "technology": "fuel_cell"}
    assert plant_of(grid=GRID, chp=chp).read("chp.heat_kw") == approx(heat_kw)


def test_warm_air_lowers_a_turbine_s_power_and_efficiency():
    chp = ENGINES | {
        "initial_output_kw": 100,
        "electric_efficiency": {"logarithmic": {"rated": 0.3, "slope": 0.2}},
        "derating": {"power": [[20, 1], [40, 0.6]], "efficiency": [[20, 1], [40, 0.8]]},
    }
    plant = plant_of({"temperature_c": 30}, grid=GRID, chp=chp)
    wait(plant, hours=1)
    assert (plant.read("chp.power_kw"), plant.read("chp.fuel_kwh")) == approx((80, 80 / 0.27))
    plant.write("chp.power_setpoint_kw", 40)
    wait(plant, minutes=5)
    before_kwh = plant.read("chp.fuel_kwh")
    wait(plant, hours=1)
    assert plant.read("chp.fuel_kwh") - before_kwh == approx(40 / 0.27 / (1 - 0.2 * math.log(2)))


def test_a_temperature_errs_by_kelvins_even_below_freezing():
    conditions = conditions_of(site_of({"grid": GRID}), {"air": -5}, perfect=False)
    first = int(START.timestamp()) // 60
    air_c = [conditions.actual("air", first + m, "temperature") for m in range(0, 20 * 1440, 30)]
    assert (np.mean(air_c), np.std(air_c)) == approx((-5, 1.5), abs=0.3)


def test_a_pulse_starts_one_cycle_that_nothing_interrupts_or_repeats():
    plant = plant_of(grid=GRID, oven=JOB)
    for command in (1, 0):
        plant.write("oven.start_command", command)
    assert (plant.read("oven.running"), plant.read("oven.power_kw")) == (1, 30)
    wait(plant, minutes=15)
    plant.write("oven.start_command", 1)
    assert (plant.read("oven.running"), plant.read("oven.power_kw")) == (1, 12)
    wait(plant, hours=1)
    plant.write("oven.start_command", 1)
    assert plant.read("oven.running") == 0
    assert plant.meters().import_kwh == approx(30 * 10.5 / 60 + 12 * 20 / 60)
    for command in (0, 1):
        plant.write("oven.start_command", command)
    wait(plant, minutes=1)
    assert plant.meters().starts == {"oven": 2}


def test_capital_maintenance_and_tax_relief():
    relief = {"units_per_kwh": 0.2, "relief_per_unit": 0.25}
    costs = costs_after(
        1,
        tables={"interest_rate": 0.1, "buses": CARRIERS},
        grid=GRID | {"investment": 210 * 876, "life_years": 2},
        chp=RUNNING | {"maintenance_cost_per_kwh": 0.01, "tax_relief": relief},
        chiller=CHILLER | {"maintenance_cost_per_kwh": 0.1, "initial_output_kw": 30},
    )
    assert [costs[item] for item in ("capital", "maintenance", "fuel_tax_relief")] == approx(
        [12.1, 0.4 + 1, -2]
    )


def test_an_unheated_battery_draws_nothing_at_rest_and_wears_as_it_discharges():
    ess = BATTERY | {"wear_cost_per_kwh": 0.05, "simulation": {"heated": False}}
    plant = plant_of(grid=GRID, ess=ess)
    for power_kw in (0, 20, -20):
        plant.write("ess.power_setpoint_kw", power_kw)
        wait(plant, hours=1)
    assert (plant.meters().import_kwh, plant.read("ess.temperature_c")) == approx((20, 20))
    assert plant.meters().costs["battery_wear"] == approx(1)


def test_a_battery_stops_at_its_ceiling():
    plant = plant_of(grid=GRID, ess=UNHEATED_BATTERY | {"max_energy_kwh": 80})
    plant.write("ess.power_setpoint_kw", -40)
    wait(plant, hours=2)
    assert plant.read("ess.soc_percent") == approx(80)


@pytest.mark.parametrize(
    ("period", "expected_kw", "billed_kw"), [("day", 0, 100), ("month", 30, 50)]
)
def test_a_demand_charge_bills_each_period_s_highest_mean(period, expected_kw, billed_kw):
    def spike_at_noon(steps):
        return np.where((steps.hour == 12) & (steps.minute == 0), 90, 10)

    charge = {"price_per_kw": 2, "averaged_over": "30min"}
    grid = GRID | {"demand_charge": charge | {"period": period, "expected_peak_kw": expected_kw}}
    costs = costs_after(37, {"kw": spike_at_noon}, grid=grid, lab=load("kw"))
    assert costs["demand_charge"] == approx(2 * billed_kw)


@pytest.mark.parametrize(
    ("load_kw", "served_kwh", "penalty"), [(70, 110, 30 * 3), (15, 30, 25 * 2)]
)
def test_only_what_is_served_earns_and_only_an_island_pays_penalties(load_kw, served_kwh, penalty):
    prices = {"revenue_per_kwh": 0.5, "islanded_shortage_price": 3, "islanded_surplus_price": 2}
    costs = costs_after(
        2,
        tables={"buses": {"ac": {"carrier": "electricity", "dump": True} | prices}},
        grid=GRID | {"islanded": ["01:00-02:00"]},
        chp=RUNNING | {"min_power_kw": 40, "max_power_kw": 40},
        lab=load(load_kw),
    )
    assert costs["electricity_revenue"] == approx(-0.5 * served_kwh)
    assert costs["shortage_and_surplus"] == approx(penalty)
