"""Engines, the microturbine and boilers."""

import pytest
from pytest import approx

from tests.simulators.plants import BOILER, ENGINES, GRID, RECOVERY, TURBINE, plant_of, wait


def shares(plant):
    return plant.read("chp.engine1_kw"), plant.read("chp.engine2_kw")


def test_the_second_engine_joins_shares_and_leaves_with_hysteresis():
    plant = plant_of(grid=GRID, chp=ENGINES)
    for setpoint_kw, expected in [(40, (40, 0)), (80, (40, 40)), (40, (20, 20)), (30, (30, 0))]:
        plant.write("chp.power_setpoint_kw", setpoint_kw)
        wait(plant, minutes=3)
        assert shares(plant) == approx(expected)
    assert plant.meters().starts == {"chp": 1}


def test_one_engine_carries_what_it_can_while_the_second_warms_up():
    plant = plant_of(grid=GRID, chp=ENGINES | {"initial_output_kw": 30})
    wait(plant, minutes=1)
    plant.write("chp.power_setpoint_kw", 100)
    wait(plant, seconds=18)
    assert shares(plant) == approx((50, 0))
    wait(plant, seconds=33)
    assert shares(plant) == approx((50, 50))


def test_the_microturbine_warms_up_and_ramps():
    plant = plant_of(grid=GRID, chp=TURBINE)
    plant.write("chp.power_setpoint_kw", 30)
    assert plant.read("chp.running") == 1
    wait(plant, seconds=119)
    assert plant.read("chp.power_kw") == 0
    assert plant.read("chp.fuel_kwh") == approx(0.2 * 120 * 119 / 3600)
    wait(plant, seconds=31)
    assert plant.read("chp.power_kw") == approx(15)
    wait(plant, seconds=30)
    assert plant.read("chp.power_kw") == approx(30)


def test_the_microturbine_cools_down_before_it_starts_again():
    plant = plant_of(grid=GRID, chp=TURBINE | {"initial_output_kw": 30})
    plant.write("chp.power_setpoint_kw", 0)
    wait(plant, seconds=30)
    assert (plant.read("chp.power_kw"), plant.read("chp.running")) == approx((15, 1))
    wait(plant, seconds=90)
    assert (plant.read("chp.power_kw"), plant.read("chp.running")) == (0, 0)
    burnt_kwh = plant.read("chp.fuel_kwh")
    plant.write("chp.power_setpoint_kw", 30)
    wait(plant, minutes=8.9)
    assert (plant.read("chp.fuel_kwh"), plant.read("chp.running")) == (burnt_kwh, 1)
    wait(plant, minutes=3.2)
    assert plant.read("chp.power_kw") == approx(30)


def test_a_run_command_of_0_holds_a_unit_off():
    plant = plant_of(grid=GRID, chp=ENGINES)
    plant.write("chp.run_command", 0)
    plant.write("chp.power_setpoint_kw", 50)
    wait(plant, minutes=5)
    assert (plant.read("chp.power_kw"), plant.read("chp.running")) == (0, 0)
    plant.write("chp.run_command", 1)
    wait(plant, minutes=5)
    assert plant.read("chp.power_kw") == approx(50)


@pytest.mark.parametrize(
    ("unit", "output"),
    [(ENGINES | {"min_power_kw": 60}, "power"), (BOILER | {"min_heat_kw": 60}, "heat")],
)
def test_a_unit_runs_at_its_minimum_or_not_at_all(unit, output):
    plant = plant_of(grid=GRID, unit=unit)
    seen = set()
    for setpoint_kw in (5, 0):
        plant.write(f"unit.{output}_setpoint_kw", setpoint_kw)
        for _ in range(60):
            wait(plant, seconds=1)
            seen.add(plant.read(f"unit.{output}_kw"))
    assert seen == {0, 60}


def test_the_nameplate_ramps_replace_the_default():
    ramps = {"ramp_up_kw_per_min": 2, "ramp_down_kw_per_min": 5, "initial_output_kw": 60}
    plant = plant_of(grid=GRID, chp=ENGINES | ramps)
    assert plant.read("chp.power_kw") == plant.read("chp.power_setpoint_kw") == 60
    plant.write("chp.power_setpoint_kw", 100)
    wait(plant, minutes=10)
    assert plant.read("chp.power_kw") == approx(80)
    plant.write("chp.power_setpoint_kw", 10)
    wait(plant, minutes=10)
    assert plant.read("chp.power_kw") == approx(30)


@pytest.mark.parametrize(
    ("efficiency", "fuel_kwh"),
    [
        ({"polynomial": [0.1, 0.002]}, 250),
        ({"table": [[20, 0.1], [50, 0.2], [100, 0.3]]}, 250),
        ({"table": [[10, 0.1], [40, 0.25]]}, 200),
        ({"table": [[60, 0.125], [90, 0.3]]}, 400),
    ],
)
def test_an_hour_at_part_load_is_metered_and_priced(efficiency, fuel_kwh):
    chp = ENGINES | RECOVERY | {"electric_efficiency": efficiency, "initial_output_kw": 50}
    grid = GRID | {"sell_price_factor": 0.8}
    plant = plant_of(tables={"emission_price_per_t": 100}, grid=grid, chp=chp)
    wait(plant, hours=1)
    meters = plant.meters()
    assert plant.read("chp.heat_kw") == approx(fuel_kwh / 2)
    assert plant.read("chp.fuel_kwh") == approx(fuel_kwh)
    assert meters.costs == approx(
        {
            "chp_fuel": fuel_kwh * 0.05,
            "emissions": fuel_kwh * 0.02,
            "electricity_purchase": 0,
            "electricity_sale": -4,
        }
    )
    assert meters.cost == approx(fuel_kwh * 0.07 - 4)


def test_a_boiler_pays_each_minute_s_fuel_price_and_emits_for_its_heat():
    fuels = {"gas": {"price_per_unit": "gas_price", "heating_value_kwh_per_unit": 1}}
    boiler = BOILER | {"initial_output_kw": 80, "emission_kg_per_kwh_heat": 0.01}
    plant = plant_of({"gas_price": lambda steps: steps.hour + 1}, {"fuels": fuels}, boiler=boiler)
    wait(plant, hours=2)
    assert plant.meters().costs["boiler_fuel"] == approx(100 * 1 + 100 * 2)
    assert plant.meters().emissions_kg == approx(1.6)


def test_each_start_and_stop_of_the_package_is_paid_once():
    plant = plant_of(grid=GRID, chp=ENGINES | {"min_power_kw": 5, "start_cost": 3, "stop_cost": 1})
    for setpoint_kw in (20, 100, 0, 100):
        plant.write("chp.power_setpoint_kw", setpoint_kw)
        wait(plant, minutes=5)
    assert plant.meters().costs["starts_and_stops"] == 3 + 1 + 3
