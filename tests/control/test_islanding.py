"""Losing the grid, living without it, and getting it back."""

from itertools import groupby

import pytest
from pytest import approx

from simulators.defects import Defect
from tests.control.loop import Loop
from tests.simulators.plants import BYPASS, ENGINES, GRID, PV, UNHEATED_BATTERY, load

OUTAGE = Defect("grid_outage")
CHEAP_GRID = GRID | {"buy_price": 0.15}
ENGINE = ENGINES | {"max_power_kw": 50, "min_power_kw": 10}


def test_an_outage_is_seen_planned_for_and_left_again():
    devices = {"grid": CHEAP_GRID, "bypass": BYPASS, "chp": ENGINE, "ess": UNHEATED_BATTERY}
    loop = Loop(devices | {"shop": load(30)}).run("1min")
    loop.plant.damage("grid", OUTAGE)
    loop.run("3min")
    assert list(loop.faults) == [("grid", "grid")]
    assert loop.reasons == ["start_up", "grid_lost"]
    assert (loop.kw("chp"), loop.kw("bypass.mode_setpoint")) == approx((30, 2), abs=1)
    loop.plant.repair("grid", OUTAGE)
    assert loop.run("290s").kw("bypass.mode") == 2, "it waits for the grid to be stable"
    loop.run("3min")
    assert (loop.faults, loop.reasons[-1]) == ({}, "grid_back")
    assert (loop.kw("chp"), loop.kw("bypass.mode_setpoint")) == (0, 0)
    assert loop.plant.meters().unserved_kwh == 0


def test_without_a_new_plan_an_engine_is_started_for_the_island():
    loop = Loop({"grid": CHEAP_GRID, "chp": ENGINE, "ess": UNHEATED_BATTERY, "shop": load(60)})
    loop.plans = False
    loop.plant.damage("grid", OUTAGE)
    loop.run("3min")
    assert loop.kw("shop") == approx(60)
    assert loop.written["chp.run_command"] == [0, 1]


def test_a_second_engine_runs_for_the_reserve():
    devices = {"grid": GRID | {"islanded": ["00:00-24:00"]}, "shop": load(48)}
    devices |= {"first": ENGINE, "second": ENGINE | {"electric_efficiency": 0.2}}
    devices["first"] = ENGINE | {"initial_output_kw": 48}
    assert Loop(devices, control={"island_reserve": 0}).run("4min").kw("second") == 0
    loop = Loop(devices).run("12min")
    assert (loop.kw("first"), loop.kw("second")) == approx((33, 15), abs=0.5)
    assert loop.written["second.run_command"] == [1], "no new plan stops it"


def test_an_island_curtails_what_it_cannot_use():
    devices = {"grid": GRID, "pv": PV, "ess": UNHEATED_BATTERY | {"max_charge_kw": 10}}
    loop = Loop(devices | {"shop": load(15)}, {"pv_kw": 45})
    loop.plans = False
    loop.plant.damage("grid", OUTAGE)
    assert loop.run("1min").kw("pv.limit_setpoint_kw") == approx(25, abs=0.3)


def shedding_site():
    loads = {
        "lights": load("lights_kw", shed_priority=1),
        "pumps": load(20, shed_priority=2),
        "servers": load("servers_kw"),
    }
    devices = {"grid": GRID | {"buy_price": 0.5}, "chp": ENGINE | {"max_power_kw": 60}} | loads
    return Loop(devices, {"lights_kw": 20, "servers_kw": 30}).run("2min")


def test_loads_are_shed_by_priority_and_come_back_when_there_is_room():
    loop = shedding_site()
    loop.plant.damage("grid", OUTAGE)
    loop.run("2min")
    assert [loop.kw(each) for each in ("lights", "pumps", "servers")] == approx([0, 20, 30])
    assert loop.faults["shed", "lights"] == "lights is shed"
    assert (
        "lights is shed" in loop.active.plan.message or "pumps is shed" in loop.active.plan.message
    )

    loop.plant.scale_series("servers_kw", 1.5)
    assert loop.run("2min").kw("pumps") == 0
    assert loop.kw("servers") == approx(45)

    loop.plant.scale_series("servers_kw", 0.5)
    loop.run("20min")
    assert loop.written["pumps.shed_command"] == [0, 1, 0]
    assert loop.kw("lights") == 0, "that would leave too little reserve"
    loop.plant.repair("grid", OUTAGE)
    assert loop.run("1min").kw("lights") == 20
    assert loop.written["lights.shed_command"] == [0, 1, 0]


def test_a_restart_does_not_put_shed_loads_back_on_an_island():
    loop = shedding_site()
    loop.plant.damage("grid", OUTAGE)
    loop.run("2min")
    loop.controller = type(loop.controller)(loop.site, loop.writable, loop.controller.tracked)
    assert loop.run("1min").written["lights.shed_command"] == [0, 1]


def test_stored_energy_is_rationed_for_the_load_that_matters():
    devices = {"grid": GRID, "ess": UNHEATED_BATTERY | {"final_energy_kwh": 20}}
    loop = Loop(
        devices | {"lights": load(10, shed_priority=1), "servers": load(10)},
        control={"cycle": "1min"},
    )
    loop.plant.damage("grid", OUTAGE)
    loop.run("170min")
    meters = loop.plant.meters()
    assert loop.kw("servers") == approx(10)
    assert meters.unserved_kwh == approx(meters.shed_kwh["lights"], abs=0.01)


def test_planned_islanding_is_prepared_for_and_begins_on_time():
    devices = {
        "grid": CHEAP_GRID,
        "bypass": BYPASS,
        "ess": UNHEATED_BATTERY | {"initial_energy_kwh": 25},
    }
    loop = Loop(devices | {"shop": load(20)}, control={"cycle": "1min"})
    loop.order("island", after="1h", lasts="1h")
    assert loop.run("59min").kw("bypass.mode") == 0
    assert (loop.run("2min").kw("bypass.mode"), loop.kw("grid")) == (2, 0)
    assert loop.run("1h").kw("bypass.mode") == 0
    assert loop.plant.meters().unserved_kwh == approx(0, abs=0.1)


def diesel_site(*, bypass=True, control=None, **engine):
    devices = {"grid": CHEAP_GRID, "chp": ENGINE | {"min_down": "30min"} | engine}
    devices |= {"shop": load(40), "ess": UNHEATED_BATTERY | {"max_discharge_kw": 10}}
    loop = Loop(devices | ({"bypass": BYPASS} if bypass else {}), control=control).run("1min")
    loop.plant.damage("grid", OUTAGE)
    return loop.run("5min")


def served_kw(loop, duration):
    """The mean over that time."""
    start, before_kwh = loop.now, loop.plant.meters().unserved_kwh
    missed_kwh = loop.run(duration).plant.meters().unserved_kwh - before_kwh
    return 40 - missed_kwh * 3600 / (loop.now - start).total_seconds()


@pytest.mark.parametrize(("bypass", "state"), [(True, "waiting"), (False, "on_trial")])
def test_a_grid_that_returns_for_a_minute_does_not_stop_the_generator(bypass, state):
    loop = diesel_site(bypass=bypass)
    loop.plant.repair("grid", OUTAGE)
    assert loop.run("60s").state("grid") == state
    loop.plant.damage("grid", OUTAGE)
    assert served_kw(loop, "10min") == approx(40, abs=0.5)
    assert loop.written["chp.run_command"] == [0, 1]
    loop.plant.repair("grid", OUTAGE)
    assert (loop.run("7min").state("grid"), loop.kw("chp")) == ("connected", 0)


@pytest.mark.parametrize(("rests", "expected_kw"), [(False, 40), (True, 10)])
def test_in_an_island_supply_comes_before_a_rest_unless_the_site_says_otherwise(rests, expected_kw):
    loop = diesel_site(rests_in_island=rests, control={"reconnect_after": "0s"})
    loop.plant.repair("grid", OUTAGE)
    assert loop.run("2min").kw("chp") == 0
    loop.plant.damage("grid", OUTAGE)
    assert served_kw(loop.run("2min"), "10min") == approx(expected_kw, abs=1)


def test_a_rest_is_kept_in_an_island_that_can_do_without_the_unit():
    devices = {"grid": CHEAP_GRID, "chp": ENGINE | {"min_down": "30min", "initial_output_kw": 20}}
    loop = Loop(devices | {"ess": UNHEATED_BATTERY, "shop": load(20)}).run("2min")
    loop.plant.damage("grid", OUTAGE)
    assert (loop.run("10min").kw("shop"), loop.written["chp.run_command"][-1]) == (approx(20), 0)


def test_an_island_that_cannot_supply_its_vital_load_does_not_wait_for_a_stable_grid():
    loop = diesel_site()
    loop.plant.damage("chp", Defect("trip"))
    loop.run("1min").plant.repair("grid", OUTAGE)
    assert (loop.run("40s").state("grid"), loop.kw("shop")) == ("on_trial", approx(40))


def test_the_island_goes_on_until_the_connection_has_really_closed():
    loop = diesel_site()
    loop.plant.damage("bypass", stuck := Defect("stuck"))
    loop.plant.repair("grid", OUTAGE)
    assert served_kw(loop, "10min") == approx(40)
    assert loop.state("grid") == "reconnecting"
    assert "does not close" in loop.faults["grid", "grid"]
    loop.plant.repair("bypass", stuck)
    assert (loop.run("2min").kw("chp"), loop.faults) == (0, {})


def test_a_restart_keeps_the_island_and_the_wait_for_a_stable_grid():
    loop = diesel_site()
    loop.plant.repair("grid", OUTAGE)
    assert loop.run("3min").restart().run("100s").state("grid") == "waiting"
    assert loop.run("40s").state("grid") == "connected"
    assert loop.written["bypass.mode_setpoint"] == [0, 2, 0]


def test_control_sheds_the_very_loads_that_the_plan_does():
    devices = {"grid": GRID, "ess": UNHEATED_BATTERY | {"final_energy_kwh": 20}, "vital": load(4)}
    devices |= {"small": load(3, shed_priority=1), "large": load(25, shed_priority=2)}
    loop = Loop(devices, control={"cycle": "1min"})
    loop.plant.damage("grid", OUTAGE)
    seen = set()
    for _ in range(8):
        planned = loop.run("14min").active.timetable.at(loop.now).planned
        seen.add(shed := tuple(planned[f"{n}.shed_kw"] > 0 for n in ("small", "large")))
        assert shed == tuple(bool(loop.kw(f"{n}.shed_command")) for n in ("small", "large"))
        loop.run("1min")
    assert any(map(any, seen))


def test_an_island_whose_battery_is_read_late_does_not_swing():
    battery = UNHEATED_BATTERY | {"simulation": {"meter": {"refresh": "10s", "delay": "10s"}}}
    devices = {"grid": GRID | {"islanded": ["00:00-24:00"]}, "chp": ENGINE, "ess": battery}
    loop = Loop(devices | {"shop": load("shop_kw")}, {"shop_kw": 30}, control={"cycle": "1s"})
    loop.run("3min").plant.scale_series("shop_kw", 1.4)
    loop.run("90s").written.clear()
    assert len(loop.run("2min").written["chp.power_setpoint_kw"]) <= 2


def unplanned_island(shop_kw, hidden=(), **more):
    devices = {"grid": GRID, "chp": ENGINE, "shop": load(shop_kw)} | more
    devices["extra"] = load("extra_kw", shed_priority=1)
    loop = Loop(devices, {"extra_kw": 20}, control={"cycle": "30s"}, hidden=hidden).run("2min")
    loop.plans = False
    loop.plant.damage("grid", OUTAGE)
    return loop


def minutes_shed(loop, minutes):
    """How long each shedding lasts."""
    is_shed = [loop.run("30s").kw("extra.shed_command") for _ in range(2 * minutes)]
    return [len(list(cycles)) / 2 for is_off, cycles in groupby(is_shed) if is_off]


def test_a_shed_load_without_a_meter_is_not_taken_for_a_surplus():
    loop = unplanned_island(35, hidden=["extra.power_kw"]).run("20min")
    assert loop.written["extra.shed_command"] == [0, 1]
    assert loop.kw("chp.power_setpoint_kw") == approx(35, abs=0.5)


def test_a_load_that_has_to_be_shed_again_waits_longer_each_time():
    loop = unplanned_island(20, hidden=["extra.power_kw"])
    loop.plant.scale_series("extra_kw", 2)
    assert minutes_shed(loop, 120)[:4] == approx([5, 15, 45, 45], abs=1)

    loop.plant.scale_series("extra_kw", 1)
    assert loop.run("65min").kw("extra.shed_command") == 0
    loop.plant.scale_series("extra_kw", 2)
    assert minutes_shed(loop, 10)[0] == approx(5, abs=1), "it had lasted in between"


def test_a_source_that_comes_back_ends_the_longer_wait():
    loop = unplanned_island(20, hidden=["extra.power_kw"], spare=ENGINE)
    loop.order("override", "spare", 0, lasts="35min")
    loop.plant.scale_series("extra_kw", 2)
    assert loop.run("34min").kw("extra.shed_command") == 1
    assert loop.run("6min").kw("extra") == approx(40)
