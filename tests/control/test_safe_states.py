"""A safe state breaks no grid limit and drops no island, and each device's can be stated."""

import pytest
from pydantic import ValidationError
from pytest import approx

from simulators.defects import Defect
from tests.control.loop import Loop
from tests.control.sites import limited_site
from tests.simulators.plants import (
    BOILER,
    BYPASS,
    ENGINES,
    GRID,
    PV,
    UNHEATED_BATTERY,
    load,
    site_of,
)

ENGINE = ENGINES | {"max_power_kw": 60, "min_power_kw": 10}
NO_WATCHDOG = {"heartbeat_timeout": "1d"}  # or after a stop it would go to its own fallback
ISLAND = {
    "grid": GRID | {"buy_price": 0.15},
    "bypass": BYPASS,
    "chp": ENGINE,
    "shop": load(40),
    "extra": load(40, shed_priority=1),
}


def heated_site(**boiler):
    boiler |= {"simulation": {"backup_thermostat": False}}
    devices = {"grid": GRID, "boiler": BOILER | boiler, "house": load("heat_kw", "heat")}
    return Loop(devices, {"heat_kw": 60}).run("5min")


@pytest.mark.parametrize("charge_limit_kw", [100, 1e-3])
def test_a_stop_at_zero_export_exports_nothing_whatever_the_load_does_next(charge_limit_kw):
    ess = NO_WATCHDOG | {"nameplate": {"max_charge_kw": charge_limit_kw}}
    loop = limited_site(40, 140, ess=ess, pv=NO_WATCHDOG)
    loop.run("1min").stop().plant.scale_series("shop_kw", 0)
    assert loop.wait("20s").kw("grid") == approx(0, abs=0.01)


def test_sun_and_wind_share_the_export_limit_by_their_ratings():
    devices = {"grid": GRID | {"max_export_kw": 30}, "east": PV, "west": PV | {"max_power_kw": 100}}
    safe = Loop(devices, {"pv_kw": 10}).controller.safe_state()
    assert [safe[f"{name}.limit_setpoint_kw"] for name in ("east", "west")] == approx([10, 20])


def test_the_import_limit_keeps_just_what_it_needs_and_the_sun_before_the_battery():
    loop = limited_site(170, 40, ess=NO_WATCHDOG, pv=NO_WATCHDOG).run("1min").stop().wait("15s")
    assert [loop.kw(name) for name in ("grid", "pv", "ess")] == approx([100, 40, 30], abs=0.6)
    assert loop.controller.kept_running == ["pv", "ess"]


def test_a_battery_goes_on_taking_what_cannot_be_curtailed():
    roof = {"pv": PV | {"max_power_kw": 150, "curtailable": False}}
    loop = limited_site(40, 100, more=roof, ess=NO_WATCHDOG).run("1min").stop().wait("15s")
    assert (loop.kw("grid"), loop.kw("ess")) == approx((0, -60), abs=0.6)


@pytest.mark.parametrize("how", ["stop", "pause"])
def test_an_island_keeps_its_generator_its_shed_loads_and_its_open_connection(how):
    loop = Loop(ISLAND).run("1min")
    loop.plant.damage("grid", Defect("grid_outage"))
    loop.run("4min")
    if how == "stop":
        loop.stop().wait("30s")
    else:
        loop.order("pause", safe_state=True)
        assert "setpoint" not in {kind for kind, _ in loop.run("10min").faults}
    points = "shop", "extra.shed_command", "bypass.mode_setpoint"
    assert [loop.kw(each) for each in points] == approx([40, 1, 2])


@pytest.mark.parametrize("grid", [{"islanded": ["00:00-24:00"]}, {"max_import_kw": 10}])
def test_a_generator_that_is_needed_is_kept_under_an_override_too(grid):
    loop = Loop({"grid": GRID | grid, "chp": ENGINE, "shop": load(40)})
    loop.order("override", "chp", 40)
    assert loop.run("3min").stop().wait("40s").kw("chp") >= 30 - 0.1


def test_an_island_does_not_lose_its_generator_with_that_generators_meter():
    loop = Loop(ISLAND).run("1min")
    loop.plant.damage("grid", outage := Defect("grid_outage"))
    loop.run("4min").hidden.add("chp.power_kw")
    assert (loop.run("10min").kw("shop"), loop.state("chp")) == (approx(40), "silent")
    assert ("unmeasured", "chp") in loop.faults
    loop.plant.repair("grid", outage)
    assert (loop.run("8min").kw("chp"), loop.state("chp")) == (0, "unavailable")


def test_an_island_is_run_on_when_neither_a_plan_nor_the_heat_load_is_to_be_had():
    devices = ISLAND | {"boiler": BOILER, "house": load("heat_kw", "heat")}
    loop = Loop(devices, {"heat_kw": 30}, plans=False)
    loop.plant.damage("grid", Defect("grid_outage"))
    loop.run("4min").hidden.add("house")
    assert (loop.run("10min").command.mode, loop.kw("shop")) == ("rule", approx(40))


def test_what_the_import_limit_needs_keeps_its_heartbeat_in_the_safe_state_mode():
    heat = {"boiler": BOILER, "house": load("pv_kw", "heat")}
    loop = limited_site(150, more=heat, plans=False, control={"cycle": "5s"}).run("1min")
    loop.hidden.add("house")
    assert (loop.run("5min").command.mode, loop.state("ess")) == ("safe_state", "safe")
    assert loop.kw("grid") == approx(100, abs=1)


@pytest.mark.parametrize(
    ("stated", "heat_kw"), [(None, 0), ("off", 0), ("hold", 60), (25, 25), ("local", 90)]
)
def test_a_boilers_safe_state_can_be_stated_and_the_simulator_shows_what_follows(stated, heat_kw):
    loop = heated_site(safe_state=stated).stop()
    loop.plant.scale_series("heat_kw", 1.5)
    assert loop.wait("2h").kw("boiler.heat_kw") == approx(heat_kw, abs=3)
    assert (loop.plant.meters().unserved_kwh > 1) == (stated != "local")


def test_a_device_is_handed_to_its_own_control_without_a_heartbeat_and_taken_back():
    loop = heated_site(safe_state="local")
    loop.order("pause", safe_state=True, lasts="5min")
    loop.run("30s").written.clear()
    assert loop.run("2min").kw("boiler.local_control") == 1
    assert "boiler.heartbeat" not in loop.written
    assert loop.run("4min").kw("boiler.local_control") == 0
    assert len(loop.written["boiler.heartbeat"]) > 1


@pytest.mark.parametrize("stated", ["hold", 25])
def test_a_unit_that_has_tripped_is_switched_off_whatever_its_safe_state(stated):
    loop = heated_site(safe_state=stated)
    loop.plant.damage("boiler", Defect("trip"))
    assert loop.run("20s").kw("boiler.heat_setpoint_kw") == 0


def test_a_stated_safe_state_holds_even_in_an_island():
    loop = Loop(ISLAND | {"chp": ENGINE | {"safe_state": "off"}}).run("1min")
    loop.plant.damage("grid", Defect("grid_outage"))
    assert loop.run("4min").controller.safe_state()["chp.run_command"] == 0


@pytest.mark.parametrize(
    ("device", "stated", "cause"),
    [
        (ENGINE, "stop", 'must be "off", "hold", "local", or an output'),
        (ENGINE, True, 'must be "off"'),
        (ENGINE, 61, "must be from 0 to 60 kW"),
        (ENGINE, float("nan"), "must be from 0 to 60 kW"),
        (ENGINE, 5, r"less than its least output \(10 kW\)"),
        (UNHEATED_BATTERY, -41, "must be from -40 to 40 kW"),
        (load(10), "off", 'can only be "hold" or "local"'),
    ],
)
def test_a_safe_state_that_the_device_cannot_take_is_refused(device, stated, cause):
    with pytest.raises(ValidationError, match=cause):
        site_of({"grid": GRID, "device": device | {"safe_state": stated}})


def test_in_an_island_a_pv_plant_that_trips_is_not_let_loose():
    devices = {"pv": PV | {"max_power_kw": 150}, "ess": UNHEATED_BATTERY, "shop": load(20)}
    loop = Loop(devices, {"pv_kw": 140}).run("1min")
    loop.shown["pv.fault"] = 1.0
    assert loop.run("1min").command.values["pv.limit_setpoint_kw"] == 0


def test_a_unit_that_holds_the_import_limit_runs_on_when_the_exchange_is_no_longer_known():
    devices = {"grid": GRID | {"max_import_kw": 50}, "chp": ENGINE, "shop": load(90)}
    loop = Loop(devices, hidden=["shop.power_kw"]).run("2min")
    loop.hidden.add("grid")
    assert loop.run("5min").kw("grid") <= 51
    assert ("unmeasured", "chp") in loop.faults


def test_an_outage_that_silences_the_grid_meter_is_told_by_the_battery():
    devices = {"grid": GRID | {"buy_price": 0.15}, "chp": ENGINE, "ess": UNHEATED_BATTERY}
    loop = Loop(devices | {"shop": load(20)}, hidden=["shop.power_kw"], control={"cycle": "2s"})
    loop.run("1min").plant.damage("grid", Defect("grid_outage"))
    loop.hidden.add("grid")
    assert ("grid", "grid") in loop.run("3min").faults
    assert loop.plant.meters().unserved_kwh == 0


def test_a_device_that_leaves_the_site_file_is_not_left_running_for_a_limit():
    devices = {"grid": GRID | {"max_import_kw": 50}, "chp": ENGINE, "shop": load(90)}
    controller = Loop(devices).run("2min").controller
    assert controller.safe_state()["chp.run_command"] == 1
    assert controller.safe_state(removed=["chp"])["chp.run_command"] == 0
