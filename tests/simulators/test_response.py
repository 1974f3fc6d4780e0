"""How devices follow their setpoints: dead time, lag, gain error and a BMS's taper."""

from math import exp, log

import pytest
from pytest import approx

from simulators.defects import Defect
from simulators.plant import Plant
from tests.simulators import plants
from tests.simulators.plants import BATTERY, GRID, load, plant_of, wait

RUNNING = {"initial_output_kw": 20, "ramp_up_kw_per_min": 1e6}
FOLLOWERS = {
    "battery": (BATTERY, "power_setpoint_kw", "power_kw"),
    "tank": (plants.TANK, "power_setpoint_kw", "power_kw"),
    "pv": (plants.PV, "limit_setpoint_kw", "power_kw"),
    "generator": (plants.GENERATOR | RUNNING, "power_setpoint_kw", "power_kw"),
    "boiler": (plants.BOILER | RUNNING, "heat_setpoint_kw", "heat_kw"),
    "chiller": (plants.CHILLER | RUNNING, "output_setpoint_kw", "output_kw"),
    "heat pump": (plants.HEAT_PUMP, "output_setpoint_kw", "heat_kw"),
}


def battery(load_kw=0, grid=GRID, energy_kwh=60, **simulation):
    ess = BATTERY | {"initial_energy_kwh": energy_kwh}
    ess["simulation"] = {"heated": False, **simulation}
    return plant_of(grid=grid, ess=ess, lab=load(load_kw))


@pytest.mark.parametrize("kind", FOLLOWERS)
def test_a_step_is_followed_after_the_dead_time_with_the_lag_and_the_gain(kind):
    device, setpoint, output = FOLLOWERS[kind]
    simulation = {"dead_time": "2s", "lag": "3s", "gain": 0.9}
    plant = plant_of(
        {"pv_kw": 45},
        {"buses": plants.CARRIERS},
        grid=GRID,
        it=device | {"simulation": simulation},
    )
    if kind == "heat pump":
        plant.write("it.mode_setpoint", 1)
    before_kw = plant.read(f"it.{output}")
    plant.write(f"it.{setpoint}", 30)
    assert plant.read(f"it.{setpoint}") == 30
    for second in range(1, 11):
        wait(plant, seconds=1)
        left = exp(-max(second - 2, 0) / 3)
        assert plant.read(f"it.{output}") == approx(27 + (before_kw - 27) * left, abs=0.01)
    wait(plant, seconds=30)
    assert plant.read(f"it.{output}") == approx(27)


@pytest.mark.parametrize("step_s", [1, 900])
def test_the_breach_behind_a_lag_is_right_at_any_step(step_s):
    plant = battery(120, GRID | {"max_import_kw": 100}, dead_time="2s", lag="4s")
    plant.write("ess.power_setpoint_kw", 40)
    for _ in range(900 // step_s):
        wait(plant, seconds=step_s)
    meters = plant.meters()
    assert meters.import_kwh == approx((120 * 900 - 40 * (900 - 2 - 4)) / 3600, abs=1e-4)
    assert meters.breach_s == approx(2 + 4 * log(2), abs=1)
    assert meters.breach_kwh * 3600 == approx(20 * 2 + 4 * 20 * (1 - log(2)), rel=0.1)


def test_short_steps_are_taken_only_while_something_moves(monkeypatch):
    plant = battery(dead_time="1s", lag="1s", meter={"refresh": "1s", "delay": "1s"})
    steps, balance = [], Plant._balance
    monkeypatch.setattr(Plant, "_balance", lambda p, s: (steps.append(s), balance(p, s)))
    plant.write("ess.power_setpoint_kw", 10)
    wait(plant, hours=1)
    assert 60 < len(steps) < 80


def test_a_unit_that_lags_behind_its_ramp_still_stops():
    generator = plants.GENERATOR | {"simulation": {"lag": "5s", "warm_up": "0s"}}
    plant = plant_of(grid=GRID, it=generator)
    plant.write("it.power_setpoint_kw", 50)
    wait(plant, seconds=42)
    assert plant.read("it.power_kw") == approx(10 + (42 - 5) * 50 / 60, abs=0.01)
    plant.write("it.power_setpoint_kw", 0)
    wait(plant, minutes=2)
    assert (plant.read("it.power_kw"), plant.read("it.running")) == (0, 0)


def test_a_trip_does_not_lag_and_the_recovery_does():
    plant, trip = battery(lag="10s"), Defect("trip")
    plant.write("ess.power_setpoint_kw", 40)
    wait(plant, minutes=2)
    plant.damage("ess", trip)
    assert plant.read("ess.power_kw") == 0
    wait(plant, seconds=1)
    plant.repair("ess", trip)
    wait(plant, seconds=10)
    assert plant.read("ess.power_kw") == approx(40 * (1 - exp(-1)))


def test_commands_keep_their_order_through_the_dead_time():
    slow = {"simulation": {"dead_time": "5s"}}
    plant = plant_of(grid=GRID, lab=load(36) | slow, oven=plants.JOB | slow)
    for value in (1, 0):
        plant.write("lab.shed_command", value)
        plant.write("oven.start_command", value)
        wait(plant, seconds=2)
    assert (plant.read("lab.power_kw"), plant.read("oven.running")) == (36, 0)
    wait(plant, minutes=1)
    assert plant.meters().shed_kwh == approx({"lab": 36 * 2 / 3600})
    assert plant.read("oven.running") == 1


@pytest.mark.parametrize(
    ("energy_kwh", "limits_kw"),
    [(60, (40, 40)), (85, (32.5, 40)), (96, (16, 40)), (100, (0, 40)), (29, (40, 8))],
)
def test_the_bms_tapers_as_it_is_set_and_states_its_limits(energy_kwh, limits_kw):
    plant = battery(
        energy_kwh=energy_kwh,
        charge_taper={"from_soc_percent": 80, "to_kw": 10},
        discharge_taper={"from_soc_percent": 30, "to_soc_percent": 30, "to_kw": 8},
    )
    stated_kw = plant.read("ess.charge_limit_kw"), plant.read("ess.discharge_limit_kw")
    assert stated_kw == approx(limits_kw)
    for sign, limit_kw in zip((-1, 1), limits_kw, strict=True):
        plant.write("ess.power_setpoint_kw", sign * 40)
        assert plant.read("ess.power_kw") == approx(sign * limit_kw)


@pytest.mark.parametrize(
    ("defect", "limit_kw"),
    [
        (Defect("derated"), 20),
        (Defect("cold_battery"), 0),
        (Defect("trip"), 0),
        (Defect("trip", flagged=False), 40),
    ],
)
def test_the_bms_states_the_faults_that_it_knows_of(defect, limit_kw):
    plant = battery()
    plant.damage("ess", defect)
    assert plant.read("ess.discharge_limit_kw") == limit_kw
