"""The grid is a cable, and what passes beyond its limits is metered."""

from dataclasses import asdict

from pytest import approx

from simulators.defects import Defect
from simulators.faults.fault import Fault
from simulators.faults.injector import Injector
from tests.simulators.plants import BYPASS, GRID, PV, UNHEATED_BATTERY, load, plant_of, wait

WEAK_GRID = GRID | {"max_import_kw": 100, "max_export_kw": 0}


def metered(plant, direction="import", grid="grid"):
    return plant.meters().grids[grid][direction]


def test_without_a_controller_a_load_breaks_the_import_limit_and_the_battery_idles():
    plant = plant_of(grid=WEAK_GRID, ess=UNHEATED_BATTERY, lab=load(130))
    wait(plant, hours=1)
    assert (plant.read("grid.power_kw"), plant.read("ess.power_kw")) == approx((130, 0))
    assert asdict(metered(plant)) == approx(
        {
            "breach_s": 3600,
            "breach_kwh": 30,
            "max_excess_kw": 30,
            "longest_breach_s": 3600,
            "peak_kw": 130,
        }
    )
    assert not any(asdict(metered(plant, "export")).values())
    assert plant.meters().unserved_kwh == 0


def test_without_a_controller_the_sun_breaks_a_zero_export_limit():
    plant = plant_of({"pv_kw": 50}, grid=WEAK_GRID, pv=PV, lab=load(10))
    wait(plant, minutes=30)
    assert plant.read("pv.power_kw") == 50
    assert (metered(plant, "export").breach_kwh, metered(plant, "export").peak_kw) == approx(
        (20, 40)
    )
    assert (plant.meters().breach_s, plant.meters().breach_kwh) == approx((1800, 20))


def test_a_battery_charges_beyond_the_import_limit_when_it_is_told_to():
    plant = plant_of(grid=WEAK_GRID, ess=UNHEATED_BATTERY, lab=load(80))
    for setpoint_kw, seconds in ((-40, 90), (-20, 60), (-30, 45), (0, 705)):
        plant.write("ess.power_setpoint_kw", setpoint_kw)
        wait(plant, seconds=seconds)
        assert plant.read("ess.power_kw") == setpoint_kw
    assert asdict(metered(plant)) == approx(
        {
            "breach_s": 135,
            "breach_kwh": (20 * 90 + 10 * 45) / 3600,
            "max_excess_kw": 20,
            "longest_breach_s": 90,
            "peak_kw": 80 + (40 * 90 + 20 * 60 + 30 * 45) / 900,
        }
    )


def test_only_rounding_is_tolerated():
    for load_kw, breach_s in ((100.0005, 0), (100.01, 60)):
        plant = plant_of(grid=WEAK_GRID, lab=load(load_kw))
        wait(plant, minutes=1)
        assert plant.meters().breach_s == breach_s


def test_the_peak_is_the_mean_of_the_demand_charges_interval_until_it_is_reset():
    charge = {"price_per_kw": 10, "averaged_over": "1h", "expected_peak_kw": 500}
    series = {"kw": lambda steps: 40 + 80 * ((steps.hour == 0) & (steps.minute == 15))}
    plant = plant_of(series, grid=GRID | {"demand_charge": charge}, lab=load("kw"))
    wait(plant, hours=2)
    assert metered(plant).peak_kw == approx(60)
    plant.reset_maxima()
    wait(plant, hours=1)
    assert metered(plant).peak_kw == approx(40)


def test_the_lower_of_the_sites_and_the_operators_limit_is_in_force():
    plant = plant_of(grid=WEAK_GRID, lab=load(110))
    for limit_kw, shown_kw in ((150, 100), (60, 60)):
        order = Defect("import_limit", limit_kw=limit_kw)
        plant.damage("grid", order)
        wait(plant, hours=1)
        assert (plant.read("grid.import_limit_kw"), plant.read("grid.power_kw")) == (shown_kw, 110)
        plant.repair("grid", order)
    assert metered(plant).breach_kwh == approx(10 + 50)
    assert (plant.read("grid.import_limit_kw"), plant.read("grid.export_limit_kw")) == (100, 0)


def test_an_inrush_and_an_export_limit_last_just_as_long_as_the_scenario_says():
    plant = plant_of({"pv_kw": 50}, grid=GRID, pv=PV, lab=load(20))
    faults = Injector(plant, [])
    faults.add(Fault(kind="load_step", device="lab", power_kw=250, start="25s", duration="8s"))
    faults.add(Fault(kind="export_limit", device="grid", limit_kw=10, start="1min", duration="40s"))
    faults.advance_to(plant.now.replace(minute=5))
    assert (metered(plant).breach_s, metered(plant).max_excess_kw) == approx((8, 20))
    assert metered(plant, "export").breach_kwh == approx(20 * 40 / 3600)


def test_a_passing_converters_rating_is_a_limit_and_a_held_exchange_can_break_one():
    passing = plant_of(grid=GRID, bypass=BYPASS | {"max_power_kw": 120}, lab=load(130))
    holding = plant_of(grid=WEAK_GRID, bypass=BYPASS, ess=UNHEATED_BATTERY, lab=load(130))
    holding.write("bypass.mode_setpoint", 1)
    holding.write("bypass.power_setpoint_kw", 110)
    for plant in (passing, holding):
        wait(plant, minutes=6)
        assert metered(plant).breach_kwh == approx(1)


def test_two_grids_fill_both_limits_before_either_is_broken():
    plant = plant_of(big=GRID, small=WEAK_GRID, lab=load(300))
    wait(plant, minutes=1)
    assert (plant.read("small.power_kw"), plant.meters().breach_s) == (approx(100), 0)
