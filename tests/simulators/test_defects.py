"""A device's own watchdog, its defects, and loads that are shed."""

import pytest
from pytest import approx

from simulators.defects import Defect
from tests.simulators.plants import (
    BOILER,
    BYPASS,
    ENGINES,
    GRID,
    HEATED_BATTERY,
    OVERRIDE,
    PV,
    UNHEATED_BATTERY,
    load,
    plant_of,
    wait,
)
from tests.simulators.test_every_kind import everything

RUNNING = ENGINES | {"initial_output_kw": 80}


def test_a_device_goes_safe_only_once_it_has_had_a_heartbeat():
    plant = plant_of(grid=GRID, chp=RUNNING, other=RUNNING)
    for beat in (0, 1, 0):
        plant.write("chp.heartbeat", beat)
        wait(plant, seconds=29)
    plant.write("chp.heartbeat", 0)  # no change
    plant.write("chp.power_setpoint_kw", 70)  # traffic is no heartbeat either
    assert plant.read("chp.power_setpoint_kw") == 70
    wait(plant, seconds=1)
    assert plant.read("chp.power_setpoint_kw") == 0
    wait(plant, minutes=5)
    assert (plant.read("chp.power_kw"), plant.read("other.power_kw")) == (0, 80)


def test_it_goes_safe_on_time_within_a_long_step_and_obeys_again_for_one_time_out():
    patient = UNHEATED_BATTERY | {"simulation": {"heated": False, "heartbeat_timeout": "6min"}}
    plant = plant_of(grid=GRID, ess=patient)
    plant.write("ess.heartbeat", 1)
    for turn in (1, 2):
        plant.write("ess.power_setpoint_kw", 10)
        wait(plant, hours=1)
        assert plant.meters().export_kwh == approx(turn)


def test_the_time_out_is_never_shorter_than_six_cycles():
    plant = plant_of(tables={"control": {"cycle": "1min"}}, grid=GRID, chp=RUNNING)
    plant.write("chp.heartbeat", 1)
    wait(plant, seconds=359)
    assert plant.read("chp.power_setpoint_kw") == 80


def test_every_kind_goes_to_the_safe_state_that_the_daemon_would_give_it():
    plant = everything()
    for name, device in plant.site.devices.items():
        for quantity, safe in device.safe_setpoints().items():
            minimum, maximum = device.setpoint_limits()[quantity]
            plant.write(f"{name}.{quantity}", minimum if safe == maximum else maximum)
        plant.write(f"{name}.heartbeat", 1)
    wait(plant, seconds=30)
    for name, device in plant.site.devices.items():
        safe = dict(device.safe_setpoints())
        if safe.get("run_command") == 0:  # it stays, or a site without that point could not start
            del safe["run_command"]
        assert {each: plant.read(f"{name}.{each}") for each in safe} == safe


def test_the_life_counter_changes_each_second_and_fits_a_register():
    plant, seen = plant_of(grid=GRID), set()
    for seconds in (1, 1, 60, 70_000):
        wait(plant, seconds=seconds)
        seen.add(plant.read("grid.life_counter"))
    assert len(seen) == 4 and all(0 <= each < 65536 for each in seen)


def test_a_shed_load_draws_nothing_and_counts_as_unserved():
    plant = plant_of(grid=GRID, lab=load(30, power_factor=0.9), office=load(10))
    plant.write("lab.shed_command", 1)
    wait(plant, minutes=30)
    assert (plant.read("grid.power_kw"), plant.read("grid.reactive_power_kvar")) == (10, 0)
    plant.write("lab.shed_command", 0)
    wait(plant, minutes=30)
    assert plant.meters().unserved_kwh == approx(15)
    assert plant.meters().shed_kwh == approx({"lab": 15})


@pytest.mark.parametrize("flagged", [True, False])
def test_a_trip_takes_the_output_at_once_and_the_unit_starts_again_after_it(flagged):
    plant, trip = plant_of(grid=GRID, chp=RUNNING), Defect("trip", flagged)
    plant.damage("chp", trip)
    assert (plant.read("chp.power_kw"), plant.read("chp.fault")) == (0, flagged)
    wait(plant, minutes=5)
    assert plant.read("chp.running") == plant.read("chp.fuel_kwh") == 0
    plant.repair("chp", trip)
    wait(plant, minutes=5)
    assert (plant.read("chp.power_kw"), plant.read("chp.fault")) == (approx(80), 0)


def test_the_thermostat_passes_over_a_tripped_boiler():
    plant = plant_of(first=BOILER | OVERRIDE, second=BOILER | OVERRIDE, rooms=load(40, "heat"))
    plant.damage("first", Defect("trip"))
    wait(plant, hours=1)
    assert (plant.read("first.fuel_kwh"), plant.read("second.heat_kw")) == (0, approx(40, abs=2))


def test_defects_overlap_and_the_worst_holds():
    plant = plant_of({"pv_kw": 40}, grid=GRID, pv=PV)
    mild, severe = Defect("derated", share=0.6), Defect("derated", share=0.2)
    plant.damage("pv", severe)
    plant.damage("pv", mild)
    assert plant.read("pv.power_kw") == 10
    plant.repair("pv", severe)
    assert plant.read("pv.power_kw") == 30


def test_a_stuck_device_shows_a_setpoint_and_acts_on_it_only_afterwards():
    plant = plant_of(grid=GRID, chp=RUNNING)
    plant.damage("chp", Defect("stuck"))
    plant.write("chp.power_setpoint_kw", 40)
    wait(plant, minutes=5)
    assert (plant.read("chp.power_setpoint_kw"), plant.read("chp.power_kw")) == (40, 80)
    plant.repair("chp", Defect("stuck"))
    wait(plant, minutes=5)
    assert plant.read("chp.power_kw") == approx(40)


def test_a_programmable_load_that_was_stuck_goes_on_following_its_series():
    lab = load("lab_kw", programmable=True, max_power_kva=100)
    plant = plant_of({"lab_kw": 40}, grid=GRID, lab=lab)
    plant.damage("lab", Defect("stuck"))
    plant.scale_series("lab_kw", 2)
    wait(plant, minutes=1)
    plant.repair("lab", Defect("stuck"))
    plant.scale_series("lab_kw", 1.5)
    assert plant.read("lab.power_kw") == 60


def test_a_cold_battery_works_again_once_its_heater_has_warmed_it():
    plant = plant_of(grid=GRID, ess=HEATED_BATTERY)
    plant.write("ess.power_setpoint_kw", 10)
    plant.damage("ess", Defect("cold_battery"))
    wait(plant, hours=1)
    plant.repair("ess", Defect("cold_battery"))
    assert (plant.read("ess.power_kw"), plant.read("ess.temperature_c")) == (0, 244)
    wait(plant, minutes=10)
    assert plant.read("ess.power_kw") == 10


def test_an_outage_shows_in_available_and_planned_islanding_does_not():
    plant = plant_of(grid=GRID, bypass=BYPASS, ess=UNHEATED_BATTERY, lab=load(30))
    plant.write("bypass.mode_setpoint", 2)
    assert plant.read("grid.available") == 1
    plant.write("bypass.mode_setpoint", 0)
    plant.damage("grid", Defect("grid_outage"))
    points = "grid.available", "grid.power_kw", "bypass.mode", "ess.power_kw"
    assert list(map(plant.read, points)) == [0, 0, 2, 30]
