import pytest
from pytest import approx

from tests.simulators.plants import BATTERY, GRID, HEATED_BATTERY, plant_of, wait


def battery_at(setpoint_kw, **settings):
    plant = plant_of(grid=GRID, ess=HEATED_BATTERY | settings)
    plant.write("ess.power_setpoint_kw", setpoint_kw)
    return plant


@pytest.mark.parametrize(("setpoint_kw", "soc_percent"), [(-20, 60 + 18), (20, 60 - 25)])
def test_it_loses_energy_each_way_and_that_warms_it(setpoint_kw, soc_percent):
    plant = battery_at(setpoint_kw)
    wait(plant, hours=1)
    assert plant.read("ess.soc_percent") == approx(soc_percent)
    assert plant.read("ess.temperature_c") > 262
    assert plant.read("ess.heater_kw") == 0


@pytest.mark.parametrize(("setpoint_kw", "near_kwh", "end"), [(-40, 97.5, 100), (40, 22.5, 20)])
def test_power_tapers_and_stops_at_each_end(setpoint_kw, near_kwh, end):
    plant = battery_at(setpoint_kw, initial_energy_kwh=near_kwh)
    assert plant.read("ess.power_kw") == approx(0.6 * setpoint_kw)
    wait(plant, hours=1)
    assert (plant.read("ess.soc_percent"), plant.read("ess.power_kw")) == approx((end, 0))


def test_under_its_minimum_it_only_charges():
    plant = battery_at(10, initial_energy_kwh=5)
    assert plant.read("ess.power_kw") == 0
    plant.write("ess.power_setpoint_kw", -10)
    assert plant.read("ess.power_kw") == -10


def test_ageing_and_self_discharge_show_in_the_charge():
    plant = battery_at(0, capacity_factor=0.8, self_discharge_per_h=0.1)
    wait(plant, hours=2)
    assert plant.read("ess.soc_percent") == approx(75 * 0.81)


def test_at_rest_the_heater_holds_260_degrees_from_the_grid():
    plant = battery_at(0)
    wait(plant, hours=10)
    assert plant.read("ess.temperature_c") == approx(260)
    assert plant.read("ess.heater_kw") == approx(0.45)
    assert plant.read("grid.import_kwh") == approx(4.5)


def test_a_cold_battery_gives_nothing_until_it_is_heated():
    plant = battery_at(5, simulation={"heated": True, "initial_temperature_c": 200})
    wait(plant, hours=4)
    assert plant.read("ess.soc_percent") == 60
    assert (plant.read("ess.power_kw"), plant.read("ess.heater_kw")) == (0, 2.5)
    wait(plant, hours=1)
    assert plant.read("ess.power_kw") == 5


def test_it_has_no_heater_unless_its_site_file_says_so():
    plant = plant_of(grid=GRID, ess=BATTERY)
    wait(plant, hours=1)
    assert (plant.read("grid.import_kwh"), plant.read("ess.temperature_c")) == (0, 20)
