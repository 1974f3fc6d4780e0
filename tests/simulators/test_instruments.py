"""Meters that are late, noisy and wrong, and nameplates that are not the truth."""

from statistics import mean, stdev

import pytest
from pytest import approx

from ems.errors import InputError
from simulators.defects import Defect
from tests.simulators.plants import BATTERY, GRID, PV, UNHEATED_BATTERY, load, plant_of, wait


def with_meter(tables=None, **meter):
    grid = GRID | {"simulation": {"meter": meter}}
    return plant_of(tables=tables, grid=grid, ess=UNHEATED_BATTERY, lab=load(100))


def each_second(plant, seconds):
    values = []
    for _ in range(seconds):
        wait(plant, seconds=1)
        values.append(plant.read("grid.power_kw"))
    return values


def test_a_value_is_held_for_the_refresh_period_and_comes_late():
    plant = with_meter(refresh="10s", delay="10s")
    wait(plant, seconds=3)
    plant.write("ess.power_setpoint_kw", 30)
    assert (plant.read("grid.power_kw"), plant.true_value("grid.power_kw")) == (100, 70)
    assert each_second(plant, 20) == [100] * 16 + [70] * 4


def test_a_delay_alone_shifts_the_value():
    plant = with_meter(delay="3s")
    plant.write("ess.power_setpoint_kw", 30)
    assert each_second(plant, 5) == [100, 100, 100, 70, 70]


def test_a_long_step_shows_the_same_as_many_short_ones():
    often, seldom = (with_meter(refresh="7s", delay="10s", noise_kw=2) for _ in range(2))
    for seconds in (5, 600, 11, 3):
        each_second(often, seconds)
        wait(seldom, seconds=seconds)
        for point in ("grid.power_kw", "grid.import_kwh"):
            assert seldom.read(point) == approx(often.read(point))


def test_noise_has_its_deviation_follows_the_seed_and_is_not_billed():
    plant = with_meter(noise_kw=2.5)
    values = each_second(plant, 900)
    assert (mean(values), stdev(values)) == approx((100, 2.5), abs=0.25)
    assert plant.read("grid.import_kwh") == plant.meters().import_kwh == approx(25)
    assert each_second(with_meter(noise_kw=2.5), 5) == values[:5]
    assert each_second(with_meter({"simulation": {"seed": 2}}, noise_kw=2.5), 5) != values[:5]


@pytest.mark.parametrize(("gain", "counted_kwh"), [(10, (1000, 0)), (-1, (0, 100))])
def test_the_counters_follow_the_gain_and_the_limits_do_not(gain, counted_kwh):
    plant = with_meter(gain=gain)
    wait(plant, hours=1)
    assert plant.read("grid.power_kw") == 100 * gain
    assert (plant.read("grid.import_kwh"), plant.read("grid.export_kwh")) == approx(counted_kwh)
    assert (plant.read("grid.import_limit_kw"), plant.read("grid.available")) == (200, 1)
    assert plant.true_value("grid.import_kwh") == plant.meters().import_kwh == approx(100)


def test_counters_do_not_jump_when_a_meter_fault_begins_or_ends():
    plant = with_meter()
    for defect, shown_kw in ((Defect("reversed_meter"), -100), (Defect("misscaled_meter"), 1000)):
        wait(plant, hours=1)
        plant.damage("grid", defect)
        wait(plant, hours=1)
        assert plant.read("grid.power_kw") == shown_kw
        plant.repair("grid", defect)
    assert plant.read("grid.power_kw") == 100
    assert (plant.read("grid.import_kwh"), plant.read("grid.export_kwh")) == approx((1200, 100))


def test_power_and_state_of_charge_have_a_resolution_and_an_idle_device_reads_0():
    meter = {"resolution_kw": 5, "soc_resolution_percent": 1, "noise_kw": 0.1}
    plant = plant_of(grid=GRID, ess=BATTERY | {"simulation": {"meter": meter}})
    plant.write("ess.power_setpoint_kw", 13.3)
    wait(plant, minutes=6)
    assert (plant.read("ess.power_kw"), plant.read("ess.soc_percent")) == (15, 58)
    assert plant.read("ess.power_setpoint_kw") == 13.3
    idle = plant_of(grid=GRID, ess=BATTERY | {"simulation": {"meter": {"noise_kw": 3}}})
    assert idle.read("ess.power_kw") == 0


def test_a_site_that_is_not_ideal_has_typical_errors_wherever_it_states_none():
    ess = BATTERY | {"simulation": {"gain": 0.5, "meter": {"noise_percent": 0, "gain": 1}}}
    plant = plant_of(tables={"simulation": {"ideal": False}}, grid=GRID, ess=ess, lab=load(100))
    plant.write("ess.power_setpoint_kw", 40)
    wait(plant, seconds=1)
    assert (plant.read("ess.power_kw"), plant.true_value("ess.power_kw")) == (0, approx(7.87, 1e-3))
    wait(plant, seconds=20)
    assert plant.read("ess.power_kw") == 20
    values = each_second(plant, 300)
    error = mean(values) / plant.true_value("grid.power_kw") - 1
    assert 0 < abs(error) < 0.006
    assert stdev(values) == approx(0.003 * 80, rel=0.3)


def test_the_true_nameplate_rules_the_physics_and_the_register_hides_it():
    truth = {"nameplate": {"max_discharge_kw": 25, "capacity_kwh": 80}}
    plant = plant_of(grid=GRID, ess=BATTERY | {"simulation": truth})
    plant.write("ess.power_setpoint_kw", 40)
    assert (plant.read("ess.power_kw"), plant.read("ess.power_setpoint_kw")) == (25, 40)
    assert plant.read("ess.soc_percent") == 75
    assert plant.site.devices["ess"].max_discharge_kw == 40


@pytest.mark.parametrize(
    ("device", "simulation", "place", "cause"),
    [
        (GRID, {"meter": {"refesh": "1s"}}, "meter.refesh", "refresh"),
        (GRID, {"meter": {"noise_kw": -1}}, "meter.noise_kw", "greater than or equal to 0"),
        (GRID, {"meter": {"refresh": "1ms"}}, "meter.refresh", "at least 100ms"),
        (GRID, {"meter": {"delay": "2h"}}, "meter.delay", "at most 15min"),
        (GRID, {"meter": 3}, "meter", "must be a table"),
        (GRID, {"lag": "1s"}, "lag", "is not a setting of this simulator"),
        (BATTERY, {"charge_taper": {"to_kw": 5}}, "charge_taper.from_soc_percent", "is missing"),
        (
            BATTERY,
            {"charge_taper": {"from_soc_percent": 90, "to_soc_percent": 80, "to_kw": 5}},
            "charge_taper.to_soc_percent",
            "must not be below",
        ),
        (BATTERY, {"nameplate": 3}, "nameplate", "must be a table"),
        (BATTERY, {"nameplate": {"capacity_kw": 5}}, "nameplate.capacity_kw", "capacity_kwh"),
        (BATTERY, {"nameplate": {"kind": "pv"}}, "nameplate.kind", "cannot differ"),
        (BATTERY, {"nameplate": {"max_charge_kw": "9"}}, "nameplate.max_charge_kw", "a number"),
        (BATTERY, {"nameplate": {"bus": "nowhere"}}, "nameplate.bus", "there is no bus"),
        (BATTERY, {"nameplate": {"capacity_kwh": 30}}, "nameplate", "initial_energy_kwh is wrong"),
        (PV, {"nameplate": {"series": "sun"}}, "nameplate", "no series 'sun'"),
    ],
)
def test_a_mistake_is_placed_and_explained(device, simulation, place, cause):
    with pytest.raises(InputError) as raised:
        plant_of({"pv_kw": 0}, it=device | {"simulation": simulation})
    [problem] = raised.value.problems
    assert problem.place == f"devices.it.simulation.{place}"
    assert cause in str(problem)
