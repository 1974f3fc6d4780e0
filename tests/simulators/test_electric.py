"""The grid, the by-pass converter, renewables and loads."""

import pytest
from pytest import approx

from tests.simulators.plants import (
    BYPASS,
    ENGINES,
    GRID,
    PV,
    UNHEATED_BATTERY,
    WIND,
    load,
    plant_of,
    wait,
)

PROGRAMMABLE = {"programmable": True, "max_power_kva": 500}


def microgrid(mode, exchange_kw, load_kw):
    plant = plant_of(
        {"pv_kw": 30},
        grid=GRID,
        bypass=BYPASS,
        ess=UNHEATED_BATTERY,
        chp=ENGINES | {"min_power_kw": 10, "initial_output_kw": 30},
        pv=PV,
        lab=load(load_kw),
    )
    plant.write("bypass.mode_setpoint", mode)
    plant.write("bypass.power_setpoint_kw", exchange_kw)
    wait(plant, minutes=6)
    return plant


@pytest.mark.parametrize(
    ("mode", "exchange_kw", "load_kw", "grid_battery_chp_pv_load"),
    [
        (0, 20, 150, (90, 0, 30, 30, 150)),
        (0, 20, 270, (210, 0, 30, 30, 270)),
        (1, 20, 100, (20, 20, 30, 30, 100)),
        (1, 20, 170, (20, 40, 80, 30, 170)),
        (1, 20, 220, (20, 40, 100, 30, 190)),
        (1, 20, 30, (20, -40, 20, 30, 30)),
        (1, 20, 5, (20, -40, 10, 15, 5)),
        (1, 100, 5, (35, -40, 10, 0, 5)),
        (1, -200, 5, (-170, 40, 100, 30, 0)),
        (2, 20, 100, (0, 40, 30, 30, 100)),
        (2, 20, 200, (0, 40, 100, 30, 170)),
    ],
)
def test_who_takes_up_the_difference(mode, exchange_kw, load_kw, grid_battery_chp_pv_load):
    plant = microgrid(mode, exchange_kw, load_kw)
    powers = [plant.read(f"{name}.power_kw") for name in ("grid", "ess", "chp", "pv", "lab")]
    assert powers == approx(grid_battery_chp_pv_load)
    assert plant.read("bypass.power_kw") == powers[0]
    assert plant.read("bypass.mode") == mode
    assert plant.meters().unserved_kwh == approx((load_kw - powers[-1]) / 10)


def test_a_stopped_unit_does_not_rescue_an_island_and_loads_go_short_alike():
    plant = plant_of({"pv_kw": 30}, chp=ENGINES, pv=PV, big=load(40), small=load(20))
    wait(plant, hours=1)
    assert (plant.read("big.power_kw"), plant.read("small.power_kw")) == approx((20, 10))
    assert plant.meters().unserved_kwh == approx(30)


def test_the_grid_is_away_in_its_islanded_windows_by_the_local_clock():
    grid = GRID | {"islanded": ["02:00-02:30"]}
    plant = plant_of(tables={"timezone": "Europe/Rome"}, grid=grid, lab=load(10))
    wait(plant, hours=1)
    assert (plant.meters().unserved_kwh, plant.read("grid.power_kw")) == (0, 0)
    wait(plant, hours=1)
    assert (plant.meters().unserved_kwh, plant.read("grid.import_kwh")) == approx((5, 15))


def test_electric_buses_balance_apart_and_a_dump_load_spares_the_battery():
    buses = {"ac": {"carrier": "electricity"}, "dc": {"carrier": "electricity", "dump": True}}
    on_dc = {"bus": "dc"}
    devices = {"grid": GRID, "lab": load(10), "pv": PV | on_dc, "ess": UNHEATED_BATTERY | on_dc}
    plant = plant_of({"pv_kw": 30}, {"buses": buses}, **devices)
    wait(plant, hours=1)
    assert plant.meters().import_kwh == approx(10)
    assert plant.meters().dumped_kwh == approx({"ac": 0, "dc": 30})


def test_pv_clips_at_its_rating_and_obeys_its_limit():
    plant = plant_of({"pv_kw": 60}, grid=GRID, pv=PV)
    assert plant.read("pv.power_kw") == plant.read("pv.limit_setpoint_kw") == 50
    plant.write("pv.limit_setpoint_kw", 12)
    wait(plant, hours=1)
    assert (plant.read("pv.available_kw"), plant.read("grid.export_kwh")) == approx((50, 12))


def test_the_emulator_finds_the_wind_that_gives_the_forecast_power():
    at_7_m_s = 30 * (7**3 - 3**3) / (10**3 - 3**3)
    plant = plant_of({"wind_kw": at_7_m_s}, grid=GRID, wind=WIND)
    assert plant.read("wind.power_kw") == at_7_m_s
    assert plant.read("wind.wind_speed_m_s") == approx(7)
    assert plant.read("wind.wind_speed_setpoint_m_s") == approx(7)


@pytest.mark.parametrize(("speed_m_s", "power_kw"), [(2, 0), (5, 30 * 98 / 973), (15, 30), (21, 0)])
def test_a_played_wind_speed_drives_the_turbines(speed_m_s, power_kw):
    plant = plant_of({"wind_kw": 9}, grid=GRID, wind=WIND)
    plant.write("wind.wind_speed_setpoint_m_s", speed_m_s)
    assert plant.read("wind.power_kw") == approx(power_kw)
    assert plant.read("wind.wind_speed_m_s") == speed_m_s


def test_a_load_follows_its_series_until_any_write_even_of_the_same_value():
    series = {"kw": lambda steps: 10 * (steps.hour + 1)}
    plant = plant_of(series, grid=GRID, lab=load("kw", **PROGRAMMABLE), office=load("kw"))
    wait(plant, hours=1)
    assert plant.read("lab.power_kw") == plant.read("lab.power_setpoint_kw") == 20
    plant.write("lab.power_setpoint_kw", 20)
    plant.write("office.power_setpoint_kw", 20)
    wait(plant, hours=1)
    assert (plant.read("lab.power_kw"), plant.read("office.power_kw")) == (20, 30)


def test_a_programmable_load_keeps_within_its_kva():
    plant = plant_of(
        grid=GRID, lab=load(40, programmable=True, max_power_kva=100, power_factor=0.8)
    )
    assert plant.read("grid.reactive_power_kvar") == approx(30)
    plant.write("lab.power_setpoint_kw", 96)
    plant.write("lab.reactive_setpoint_kvar", -72)
    assert plant.read("grid.power_kw") == approx(80)
    assert plant.read("lab.reactive_power_kvar") == approx(-60)
