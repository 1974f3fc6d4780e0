"""The load flow, reactive power, and DC buses."""

import math

import pytest
from pytest import approx

from tests.simulators.plants import (
    ENGINES,
    GRID,
    INTERLINK,
    LINE,
    PV,
    UNHEATED_BATTERY,
    load,
    plant_of,
    wait,
)

AWAY = GRID | {"islanded": ["00:00-12:00"]}
RATED = {"max_apparent_kva": 50, "min_power_factor": 0.8}
ON_DC = {"bus": "dc"}


def network(kv=None, **devices):
    kv = kv or {"ac": 0.4, "far": 0.4}
    buses = {name: {"carrier": "electricity", "voltage_kv": each} for name, each in kv.items()}
    return plant_of({"pv_kw": 48}, {"buses": buses}, **devices)


def hybrid(pv_kw=0, **devices):
    buses = {name: {"carrier": "electricity"} for name in ("ac", "dc")}
    return plant_of({"pv_kw": pv_kw}, {"buses": buses}, link=INTERLINK, **devices)


@pytest.mark.parametrize("grid_kv", [0.4, 15])
def test_one_line_or_transformer_against_the_closed_form(grid_kv):
    watts, var, r, x, sent_v = 80e3, 60e3, 0.1, 0.05, 408
    # V⁴ + (2·(R·P + X·Q) − E²)·V² + |Z|²·|S|² = 0
    half = sent_v**2 / 2 - (r * watts + x * var)
    volts = math.sqrt(half + math.sqrt(half**2 - (r**2 + x**2) * (watts**2 + var**2)))
    amperes = 100e3 / (math.sqrt(3) * volts)
    plant = network(
        {"ac": grid_kv, "far": 0.4},
        grid=GRID | {"voltage_pu": 1.02},
        line=LINE,
        lab=load(80, "far", power_factor=0.8),
    )
    wait(plant, hours=1)
    assert plant.read("line.voltage_pu") == approx(volts / 400)
    assert plant.read("line.current_a") == approx(amperes)
    assert plant.meters().import_kwh == approx(80 + 3 * r * amperes**2 / 1000)
    for meter in ("grid", "line"):
        assert plant.read(f"{meter}.reactive_power_kvar") == approx(60 + 3 * x * amperes**2 / 1000)


def test_a_ring_divides_the_current_by_its_impedances():
    plant = network(
        {"ac": 0.4, "far": 0.4, "mid": 0.4},
        grid=GRID,
        direct=LINE,
        first=LINE | {"to_bus": "mid"},
        second=LINE | {"from_bus": "far", "to_bus": "mid"},
        lab=load(90, "far"),
    )
    assert plant.read("direct.current_a") == approx(2 * plant.read("first.current_a"))
    assert plant.read("second.power_kw") == approx(-30)
    losses_kw = sum(plant.read(f"{line}.loss_kw") for line in ("direct", "first", "second"))
    assert plant.read("grid.power_kw") == approx(90 + losses_kw)


def test_reactive_power_raises_the_voltage_within_what_the_active_power_leaves():
    plant = network(grid=GRID, line=LINE, pv=PV | RATED | {"bus": "far"})
    without_pu = plant.read("line.voltage_pu")
    plant.write("pv.reactive_setpoint_kvar", 99)
    assert plant.read("pv.reactive_power_kvar") == approx(14)
    assert plant.read("line.voltage_pu") > without_pu > 1
    plant.write("pv.limit_setpoint_kw", 10)
    assert plant.read("pv.reactive_power_kvar") == approx(30)


def test_a_stopped_unit_gives_no_reactive_power():
    plant = network(grid=GRID, line=LINE, chp=ENGINES | RATED)
    plant.write("chp.reactive_setpoint_kvar", -20)
    assert plant.read("chp.reactive_power_kvar") == 0
    plant.write("chp.power_setpoint_kw", 30)
    wait(plant, minutes=2)
    assert plant.read("grid.reactive_power_kvar") == approx(20)


def test_in_an_island_the_battery_covers_the_load_its_reactive_power_and_the_losses():
    lab = load(24, "far", power_factor=0.8)
    plant = network(grid=AWAY, line=LINE, ess=UNHEATED_BATTERY | RATED, lab=lab)
    wait(plant, minutes=10)
    loss_kw = 3 * 0.1 * plant.read("line.current_a") ** 2 / 1000
    assert loss_kw > 0.5
    assert plant.read("ess.power_kw") == approx(24 + loss_kw)
    assert plant.read("ess.reactive_power_kvar") == approx(18 + loss_kw / 2)
    assert plant.meters().unserved_kwh == 0
    wait(plant, hours=2)
    assert (plant.read("lab.power_kw"), plant.read("line.voltage_pu")) == (0, 0)


def test_a_load_that_the_lines_cannot_carry_blacks_the_network_out_until_it_falls():
    lab = load(150, "far", programmable=True, max_power_kva=200)
    plant = network(grid=GRID, line=LINE | {"resistance_ohm": 1}, lab=lab)
    wait(plant, hours=1)
    assert (plant.meters().unserved_kwh, plant.meters().import_kwh) == approx((150, 0))
    plant.write("lab.power_setpoint_kw", 10)
    assert plant.read("lab.power_kw") == 10
    assert 0.9 < plant.read("line.voltage_pu") < 1


@pytest.mark.parametrize(
    ("pv_kw", "load_kw", "grid_link_battery_pv_load"),
    [
        (0, 16, (20, 16, 0, 0, 16)),
        (0, 50, (25, 20, 30, 0, 50)),
        (0, 70, (25, 20, 40, 0, 60)),
        (20, 10, (-8, -10, 0, 20, 10)),
        (50, 10, (-20, -25, -15, 50, 10)),
        (90, 10, (-20, -25, -40, 75, 10)),
    ],
)
def test_who_holds_up_the_dc_bus(pv_kw, load_kw, grid_link_battery_pv_load):
    pv = PV | ON_DC | {"max_power_kw": 90}
    plant = hybrid(pv_kw, grid=GRID, ess=UNHEATED_BATTERY | ON_DC, pv=pv, lab=load(load_kw, "dc"))
    powers = [plant.read(f"{name}.power_kw") for name in ("grid", "link", "ess", "pv", "lab")]
    assert powers == approx(grid_link_battery_pv_load)


def test_a_dc_battery_carries_an_islanded_ac_bus_until_the_link_is_stopped():
    plant = hybrid(grid=AWAY, ess=UNHEATED_BATTERY | ON_DC, office=load(8), lab=load(5, "dc"))
    assert (plant.read("office.power_kw"), plant.read("ess.power_kw")) == approx((8, 15))
    plant.write("link.run_command", 0)
    assert (plant.read("office.power_kw"), plant.read("ess.power_kw")) == approx((0, 5))


def test_a_link_passes_on_only_what_the_ac_side_has():
    plant = hybrid(chp=ENGINES | {"max_power_kw": 10, "initial_output_kw": 10}, lab=load(15, "dc"))
    wait(plant, hours=1)
    assert plant.meters().unserved_by_bus_kwh == approx({"ac": 0, "dc": 7})
