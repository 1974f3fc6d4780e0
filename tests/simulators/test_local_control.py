"""Handing a device to its own control, its watchdog's safe state, and heat after a stop."""

import pytest
from pytest import approx

from simulators.devices import SIMULATORS
from tests.simulators import plants
from tests.simulators.plants import (
    BOILER,
    CARRIERS,
    GRID,
    OVERRIDE,
    PV,
    UNHEATED_BATTERY,
    load,
    plant_of,
    wait,
)
from tests.simulators.test_every_kind import everything

HEATERS = {
    "boiler": (BOILER, "heat_setpoint_kw", "heat_kw"),
    "converter": (plants.CHILLER | {"output_bus": "heat"}, "output_setpoint_kw", "output_kw"),
    "heat pump": (plants.HEAT_PUMP, "output_setpoint_kw", "heat_kw"),
}


def heated_by(device):
    return plant_of(tables={"buses": CARRIERS}, grid=GRID, it=device, rooms=load(40, "heat"))


def set_safe_state(monkeypatch, kind, state):
    build = SIMULATORS[kind]
    monkeypatch.setitem(SIMULATORS, kind, lambda n, p, c: build(n, p | {"safe_state": state}, c))


def test_every_device_serves_local_control():
    plant = everything()
    for name in plant.site.devices:
        assert plant.serves(f"{name}.local_control")
        plant.write(f"{name}.local_control", 1)
        assert plant.read(f"{name}.local_control") == 1


@pytest.mark.parametrize("kind", HEATERS)
def test_a_stopped_heater_leaves_the_loop_cold_until_it_is_handed_back(kind):
    device, setpoint, output = HEATERS[kind]
    plant = heated_by(device)
    wait(plant, hours=2)
    assert (plant.read(f"it.{output}"), plant.read("rooms.temperature_c")) == approx((0, 65))
    unserved_kwh = plant.meters().unserved_kwh
    assert unserved_kwh > 60
    plant.write("it.local_control", 1)
    plant.write(f"it.{setpoint}", 80)
    wait(plant, hours=3)
    assert plant.read(f"it.{output}") == approx(40, abs=0.1)
    assert plant.meters().unserved_kwh < unserved_kwh + 2
    plant.write(f"it.{setpoint}", 0)
    plant.write("it.local_control", 0)
    wait(plant, minutes=5)
    assert plant.read(f"it.{output}") == 0


@pytest.mark.parametrize(
    ("simulation", "writes", "heat_kw"),
    [
        ({}, {"heat_setpoint_kw": 10}, 40),
        ({}, {"heat_setpoint_kw": 10, "run_command": 0}, 0),
        ({}, {"heat_setpoint_kw": 0}, 0),
        ({}, {"run_command": 0, "local_control": 1}, 40),
        ({"backup_thermostat": True}, {"run_command": 0}, 40),
        ({"backup_thermostat": False}, {"heat_setpoint_kw": 10}, 10),
        ({"backup_thermostat": False}, {"local_control": 1}, 40),
    ],
)
def test_whom_the_thermostat_may_raise(simulation, writes, heat_kw):
    plant = heated_by(BOILER | {"initial_output_kw": 20, "simulation": simulation})
    wait(plant, minutes=30)
    for quantity, value in writes.items():
        plant.write(f"it.{quantity}", value)
    wait(plant, hours=3)
    assert plant.read("it.heat_kw") == approx(heat_kw, abs=0.1)


def test_a_local_boiler_heats_an_island_whose_heat_may_be_shed():
    buses = {"heat": {"carrier": "heat", "islanded_shortage_price": 0.1}}
    devices = {"other": BOILER | OVERRIDE, "local": BOILER, "rooms": load(40, "heat")}
    plant = plant_of(tables={"buses": buses}, **devices)
    plant.write("local.local_control", 1)
    wait(plant, hours=3)
    assert (plant.read("local.heat_kw"), plant.read("other.fuel_kwh")) == approx((40, 0), abs=0.1)


def test_electric_devices_ignore_their_setpoints_while_they_are_local():
    devices = {"chp": plants.ENGINES, "ess": UNHEATED_BATTERY, "pv": PV, "lab": load(70)}
    plant = plant_of({"pv_kw": 45}, grid=GRID, **devices)
    setpoints = {
        "chp.power_setpoint_kw": 30,
        "ess.power_setpoint_kw": 10,
        "pv.limit_setpoint_kw": 20,
        "lab.shed_command": 1,
    }
    for point, value in setpoints.items():
        plant.write(point, value)
    for is_local, powers_kw in ((0, [30, 10, 20, 0]), (1, [0, 0, 45, 70]), (0, [30, 10, 20, 0])):
        for name in devices:
            plant.write(f"{name}.local_control", is_local)
        wait(plant, minutes=5)
        assert [plant.read(f"{name}.power_kw") for name in devices] == approx(powers_kw)
        assert {point: plant.read(point) for point in setpoints} == setpoints


def test_a_local_battery_still_forms_an_island():
    plant = plant_of(ess=UNHEATED_BATTERY, lab=load(25))
    plant.write("ess.local_control", 1)
    assert plant.read("ess.power_kw") == 25


@pytest.mark.parametrize(
    ("state", "power_kw", "limit_kw"),
    [(None, 45, 50), ("off", 0, 0), ("hold", 20, 20), ("local", 45, 20), (12.0, 12, 12)],
)
def test_a_lost_heartbeat_brings_the_safe_state(monkeypatch, state, power_kw, limit_kw):
    set_safe_state(monkeypatch, "pv", state)
    plant = plant_of({"pv_kw": 45}, grid=GRID, pv=PV)
    plant.write("pv.limit_setpoint_kw", 20)
    plant.write("pv.heartbeat", 1)
    wait(plant, seconds=29)
    assert plant.read("pv.power_kw") == 20
    wait(plant, seconds=1)
    assert (plant.read("pv.power_kw"), plant.read("pv.limit_setpoint_kw")) == (power_kw, limit_kw)
    assert plant.read("pv.local_control") == (state == "local")


@pytest.mark.parametrize("kind", ["boiler", "heat pump"])
def test_a_safe_output_starts_a_device_that_was_stopped(monkeypatch, kind):
    device, _, output = HEATERS[kind]
    set_safe_state(monkeypatch, device["kind"], 55.0)
    plant = heated_by(device)
    plant.write("it.run_command" if kind == "boiler" else "it.mode_setpoint", 0)
    plant.write("it.heartbeat", 1)
    wait(plant, hours=1)
    assert plant.read(f"it.{output}") == approx(55)


@pytest.mark.parametrize(("uses_the_point", "power_kw"), [(True, 0), (False, 10)])
def test_only_a_master_without_the_point_takes_a_device_back_by_a_setpoint(
    monkeypatch, uses_the_point, power_kw
):
    set_safe_state(monkeypatch, "battery", "local")
    plant = plant_of(grid=GRID, ess=UNHEATED_BATTERY)
    if uses_the_point:
        plant.write("ess.local_control", 0)
    plant.write("ess.heartbeat", 1)
    wait(plant, minutes=1)
    plant.write("ess.power_setpoint_kw", 10)
    assert plant.read("ess.power_kw") == power_kw
