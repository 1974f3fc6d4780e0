"""Converters, heat pumps, tanks and collectors, and the back-up of their loops."""

import pytest
from pytest import approx

from tests.simulators.plants import (
    BOILER,
    CARRIERS,
    CHILLER,
    GRID,
    HEAT_PUMP,
    OVERRIDE,
    TANK,
    UNHEATED_BATTERY,
    load,
    plant_of,
    wait,
)

MANUAL = {"simulation": {"backup_thermostat": False}}
ABSORBER = CHILLER | {"input_bus": "heat", "efficiency": 0.5}
COLLECTORS = {"kind": "source", "bus": "heat", "max_power_kw": 50, "series": "sun_kw"}
ISLAND_PV = {"bus": "ac", "max_power_kw": 200}


def hub(sun_kw=0, **devices):
    return plant_of({"sun_kw": sun_kw}, {"buses": CARRIERS}, **devices)


def test_a_chiller_draws_its_output_over_its_cop_at_that_output():
    chiller = CHILLER | {"efficiency": {"polynomial": [2, 0.02]}, "initial_output_kw": 50}
    plant = hub(grid=GRID, chiller=chiller, rooms=load(50, "cold"))
    wait(plant, hours=3)
    assert plant.read("chiller.input_kw") == approx(50 / 3)
    assert (plant.meters().import_kwh, plant.meters().unserved_kwh) == approx((50, 0))


def test_in_an_island_a_chiller_is_cut_back_before_the_electric_loads():
    chiller = CHILLER | {"efficiency": {"polynomial": [2, 0.02]}, "initial_output_kw": 100}
    plant = hub(200, pv=COLLECTORS | ISLAND_PV, lab=load(200 - 50 / 3), chiller=chiller)
    assert plant.read("chiller.output_kw") == approx(50)
    assert plant.read("lab.power_kw") == approx(200 - 50 / 3)


@pytest.mark.parametrize("order", [list, reversed])
def test_a_chain_of_converters_passes_on_only_the_heat_that_there_is(order):
    buses = dict(order([*CARRIERS.items(), ("warm", {"carrier": "heat"})]))
    devices = {
        "sun": COLLECTORS,
        "exchanger": ABSORBER | {"output_bus": "warm", "efficiency": 0.8, "initial_output_kw": 90},
        "absorber": ABSORBER | {"input_bus": "warm", "initial_output_kw": 60},
        "rooms": load(60, "cold"),
    }
    plant = plant_of({"sun_kw": 50}, {"buses": buses}, **dict(order(devices.items())))
    wait(plant, hours=5)
    assert plant.read("rooms.power_kw") == approx(20)
    gained = plant.meters().loop_kwh
    made_kwh = ((250 - gained["heat"]) * 0.8 - gained["warm"]) * 0.5 - gained["cold"]
    assert plant.meters().unserved_kwh == approx(300 - made_kwh)


def test_loops_that_feed_each_other_make_no_heat():
    buses = {"heat": {"carrier": "heat"}, "warm": {"carrier": "heat"}}
    there = ABSORBER | {"output_bus": "warm", "initial_output_kw": 50}
    back = there | {"input_bus": "warm", "output_bus": "heat"}
    plant = plant_of(tables={"buses": buses}, there=there, back=back, rooms=load(5, "warm"))
    wait(plant, hours=2)
    assert plant.read("there.output_kw") == plant.read("rooms.power_kw") == approx(0, abs=1e-6)


def test_a_call_for_cooling_reaches_the_boiler_behind_an_absorber():
    plant = hub(boiler=BOILER | OVERRIDE, absorber=ABSORBER | OVERRIDE, rooms=load(30, "cold"))
    wait(plant, hours=3)
    assert plant.read("boiler.heat_kw") == approx(60, rel=1e-3)
    assert plant.meters().unserved_kwh == 0


def test_the_thermostat_turns_from_an_absorber_without_heat_to_a_chiller():
    absorber = ABSORBER | {"initial_output_kw": 40}
    devices = {"sun": COLLECTORS, "absorber": absorber, "chiller": CHILLER | OVERRIDE}
    plant = hub(20, grid=GRID, rooms=load(50, "cold"), **devices)
    wait(plant, hours=4)
    assert (plant.read("absorber.output_kw"), plant.read("chiller.output_kw")) == approx((10, 40))
    assert plant.meters().unserved_kwh == 0


def test_a_heat_pump_rests_before_it_reverses():
    plant = hub(grid=GRID, pump=HEAT_PUMP | MANUAL)

    def flows():
        return [plant.read(f"pump.{flow}_kw") for flow in ("power", "heat", "cooling")]

    plant.write("pump.output_setpoint_kw", 80)
    assert flows() == [0, 0, 0]
    plant.write("pump.mode_setpoint", 1)
    wait(plant, minutes=30)
    assert flows() == approx([20, 80, 0])
    plant.write("pump.mode_setpoint", 2)
    wait(plant, seconds=179)
    assert flows() == [0, 0, 0]
    wait(plant, seconds=1801)
    assert flows() == approx([20, 0, 60])
    assert plant.meters().import_kwh == approx(20)
    plant.write("pump.output_setpoint_kw", 1)
    assert flows() == approx([2, 0, 6])


def test_a_heat_pump_backs_up_one_loop_and_its_setpoints_choose_which():
    plant = hub(grid=GRID, pump=HEAT_PUMP, taps=load(10, "heat"), rooms=load(30, "cold"))
    plant.write("pump.mode_setpoint", 2)
    plant.write("pump.output_setpoint_kw", 20)
    wait(plant, hours=4)
    assert (plant.read("pump.cooling_kw"), plant.read("pump.heat_kw")) == approx((30, 0))
    assert plant.meters().unserved_by_bus_kwh["cold"] == 0
    assert plant.meters().unserved_by_bus_kwh["heat"] > 20
    plant.write("pump.mode_setpoint", 1)
    wait(plant, hours=3)
    assert (plant.read("pump.cooling_kw"), plant.read("taps.power_kw")) == approx((0, 10))


def test_a_tank_charges_with_losses_up_to_its_ceiling():
    plant = hub(50, sun=COLLECTORS, tank=TANK | {"max_energy_kwh": 90})
    plant.write("tank.power_setpoint_kw", -50)
    wait(plant, minutes=30)
    assert plant.read("tank.soc_percent") == approx(50 + 25 * 0.9)
    wait(plant, hours=1)
    assert (plant.read("tank.soc_percent"), plant.read("tank.power_kw")) == approx((90, 0))
    assert plant.read("sun.power_kw") == approx(0)


def test_a_tank_cannot_charge_from_nothing():
    plant = hub(tank=TANK | MANUAL)
    plant.write("tank.power_setpoint_kw", -50)
    wait(plant, hours=2)
    assert plant.read("tank.power_kw") == approx(0)
    assert plant.read("tank.soc_percent") - 50 == approx(-plant.meters().loop_kwh["heat"] * 0.9)


def test_a_tank_is_emptied_before_a_cold_boiler_is_lit():
    plant = hub(boiler=BOILER | OVERRIDE, tank=TANK | OVERRIDE, taps=load(20, "heat"))
    wait(plant, hours=1)
    assert (plant.read("tank.power_kw"), plant.read("boiler.fuel_kwh")) == approx((20, 0), abs=0.1)
    wait(plant, hours=3)
    assert (plant.read("tank.soc_percent"), plant.read("boiler.heat_kw")) == approx(
        (0, 20), abs=0.1
    )
    assert plant.meters().unserved_kwh == 0


def test_an_island_does_not_spend_its_battery_on_cooling_that_may_be_shed():
    buses = CARRIERS | {"cold": {"carrier": "cooling", "islanded_shortage_price": 0.1}}
    grid = GRID | {"islanded": ["00:00-01:00"]}
    devices = {"ess": UNHEATED_BATTERY, "chiller": CHILLER | OVERRIDE, "rooms": load(60, "cold")}
    plant = plant_of(tables={"buses": buses}, grid=grid, **devices)
    wait(plant, hours=1)
    assert (plant.read("ess.soc_percent"), plant.read("rooms.power_kw")) == approx((60, 0))
    wait(plant, minutes=10)
    assert plant.read("rooms.power_kw") == 60
