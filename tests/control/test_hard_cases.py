"""Faults and orders that meet, and units that are slower than a cycle."""

from datetime import timedelta
from itertools import pairwise

import pytest
from pytest import approx

from ems.control.controller import Controller
from ems.control.tracking import TrackedState
from simulators.defects import Defect
from tests.control.loop import Loop
from tests.simulators.plants import (
    BOILER,
    BYPASS,
    ENGINES,
    GRID,
    PV,
    RECOVERY,
    UNHEATED_BATTERY,
    load,
)

CHP = ENGINES | RECOVERY | {"max_power_kw": 40, "min_power_kw": 10}
SITE = {
    "grid": GRID | {"buy_price": 0.3},
    "chp": CHP,
    "boiler": BOILER,
    "shop": load("shop_kw"),
    "house": load("heat_kw", "heat"),
}
SERIES = {"heat_kw": 90, "shop_kw": 80}
ISLAND = {
    "grid": GRID,
    "bypass": BYPASS,
    "chp": ENGINES | {"max_power_kw": 50, "min_power_kw": 10},
    "ess": UNHEATED_BATTERY | {"max_discharge_kw": 5},
    "shop": load(30),
    "extra": load(40, shed_priority=1),
}
OUTAGE, TRIP = Defect("grid_outage"), Defect("trip")


def running(cycle="30s", grid=None, **chp):
    devices = SITE | {"chp": CHP | chp, "grid": SITE["grid"] | (grid or {})}
    return Loop(devices, SERIES, control={"cycle": cycle}).run("3min")


def derated(**grid):
    loop = running(grid=grid, responds_within="2min")
    loop.plant.damage("chp", Defect("derated", share=0.6))
    assert loop.run("4min").kw("chp.power_setpoint_kw") == approx(24, abs=1)
    return loop


@pytest.mark.parametrize(
    ("order", "kw", "expected_kw"),
    [("maintenance", 0, 0), ("override", 15, 15), ("override", 35, 24)],
)
def test_a_derated_unit_takes_orders_within_what_it_can_give(order, kw, expected_kw):
    loop = derated()
    loop.order(order, "chp", kw)
    assert loop.run("5min").kw("chp.power_setpoint_kw") == approx(expected_kw, abs=1)


def test_a_derated_unit_keeps_the_export_limit():
    loop = derated(max_export_kw=0)
    loop.plant.scale_series("shop_kw", 0.15)
    assert loop.run("5min").kw("chp.power_setpoint_kw") == approx(12, abs=1)


def test_a_pause_in_the_safe_state_waits_for_a_device_that_was_away():
    loop = running("5s")
    loop.hidden.add("chp")
    loop.order("pause", safe_state=True)
    assert "not taken its safe state" in loop.run("15s").faults["setpoint", "chp"]
    loop.hidden.clear()
    assert (loop.run("15s").kw("chp.run_command"), loop.faults) == (0, {})
    loop.plant.write("chp.power_setpoint_kw", 20)
    assert loop.run("15s").kw("chp.power_setpoint_kw") == 20


@pytest.mark.parametrize(("by_hand_kw", "expected_kw"), [(None, 0), (25, 25)])
def test_a_pause_ends_our_own_discharge_at_the_limit(by_hand_kw, expected_kw):
    devices = {"grid": GRID, "ess": UNHEATED_BATTERY, "shop": load(50)}
    loop = Loop(devices, control={"cycle": "2min"})
    loop.order("override", "ess", 30, lasts="6min")
    loop.run("2min").order("pause", lasts="9h")
    assert loop.run("4min").kw("ess.power_setpoint_kw") == 30
    if by_hand_kw:
        loop.plant.write("ess.power_setpoint_kw", by_hand_kw)
    assert loop.run("2h").kw("ess.power_setpoint_kw") == expected_kw


def test_an_island_does_not_need_the_grids_meter():
    loop = Loop(ISLAND).run("1min")
    loop.hidden.add("shop.power_kw")
    loop.plant.damage("grid", OUTAGE)
    loop.run("3min").hidden.add("grid")
    assert loop.run("4min").kw("chp.run_command") == 1
    assert loop.kw("shop") == approx(30)


def test_a_restart_in_an_outage_keeps_the_island_even_if_the_grid_cannot_be_read():
    loop = Loop(ISLAND, plans=False).run("1min")
    loop.plant.damage("grid", OUTAGE)
    loop.run("4min").hidden.add("grid")
    loop.written.clear()
    loop.controller = Controller(loop.site, loop.writable, loop.controller.tracked)
    loop.run("2min")
    points = "bypass.mode_setpoint", "extra.shed_command", "chp.run_command"
    assert [loop.written[point] for point in points] == [[2], [1], [1]]


def test_the_safe_state_neither_reconnects_an_island_nor_lifts_a_held_limit():
    loop = Loop(ISLAND | {"pv": PV}, {"pv_kw": 30}, plans=False)
    points = "bypass.mode_setpoint", "pv.limit_setpoint_kw"
    assert [loop.controller.safe_state()[point] for point in points] == [0, PV["max_power_kw"]]
    loop.order("island")
    loop.order("maintenance", "pv")
    loop.run("10s")
    assert [loop.controller.safe_state()[point] for point in points] == [2, 0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_battery_that_balances_the_site_is_checked_against_its_charge(sign):
    battery = UNHEATED_BATTERY | {"capacity_kwh": 100, "final_energy_kwh": 80}
    devices = {"grid": GRID, "bypass": BYPASS | {"hold_exchange": True}, "ess": battery}
    loop = Loop(devices | {"shop": load(20)}, control={"cycle": "1min"})
    loop.order("override", "ess", -15)
    true_values = loop.measured

    def measured():
        values = true_values()
        values["ess"]["power_kw"] *= sign
        return values

    loop.measured = measured
    message = loop.run("30min").faults.get(("not_following", "ess"), "")
    assert ("reports discharging while its charge rises" in message) == (sign < 0)


def test_an_island_sheds_and_restores_even_without_balancing():
    loop = Loop(ISLAND, control={"balance": False}).run("1min")
    loop.plant.damage("grid", OUTAGE)
    assert (loop.run("4min").kw("extra.shed_command"), loop.kw("shop")) == approx((1, 30))
    loop.plant.repair("grid", OUTAGE)
    assert (loop.run("7min").kw("extra.shed_command"), loop.faults) == (0, {})


def test_a_slow_ramp_towards_an_override_is_no_fault():
    engine = ENGINES | {"min_power_kw": 10, "ramp_up_kw_per_min": 3}
    devices = {"grid": GRID | {"buy_price": 0.1}, "chp": engine, "shop": load(120)}
    loop = Loop(devices, control={"cycle": "1min"})
    loop.order("override", "chp", 100, lasts="3h")
    assert (loop.run("35min").kw("chp"), loop.faults) == (approx(100), {})


def test_a_ramp_of_next_to_nothing_in_a_cycle_still_starts_and_corrects():
    ramps = {"ramp_up_kw_per_min": 2, "ramp_down_kw_per_min": 2, "min_power_kw": 0}
    loop = running("1s", {"max_export_kw": 0}, **ramps)
    assert loop.kw("chp.power_setpoint_kw") == approx(6, abs=0.3)
    loop.plans = False
    loop.plant.scale_series("shop_kw", 0.05)
    assert loop.run("2min").kw("chp.power_setpoint_kw") == approx(4, abs=0.3)


def trip(loop, times):
    for _ in range(times):
        loop.plant.damage("chp", TRIP)
        loop.run("1min").plant.repair("chp", TRIP)
        loop.run("3min")
    return loop.written["chp.run_command"].count(1)


def test_an_old_plan_cannot_exceed_the_starts_of_a_day():
    loop = running(max_starts_per_day=1)
    loop.plans = False
    assert trip(loop, 2) == 1


def test_a_unit_that_keeps_tripping_gets_a_rest():
    loop = running()
    assert trip(loop, 4) == 3
    assert "keeps tripping" in loop.faults["tripped", "chp"]
    assert (loop.run("15min").kw("chp.run_command"), loop.faults) == (1, {})


def test_a_clock_set_back_does_not_lengthen_a_rest():
    loop = running("1min", min_down="15min")
    loop.order("override", "chp", 0, lasts="5min")
    known = loop.run("4min").controller.tracked["chp"]
    later = {**known.state, "since": known.state["since"] + 7200}
    loop.controller.tracked["chp"] = TrackedState(later, known.measured_at)
    assert loop.run("30min").kw("chp.run_command") == 1


def test_a_lesser_load_is_served_while_a_greater_does_not_fit_and_then_makes_way():
    loads = {"shop": load(5), "extra": load(20, shed_priority=1), "lab": load(60, shed_priority=2)}
    spare = ENGINES | {"max_power_kw": 25, "min_power_kw": 5}
    loop = Loop(ISLAND | loads | {"spare": spare}, plans=False, control={"cycle": "30s"})
    for name in ("chp", "spare"):
        loop.plant.damage(name, TRIP)
    loop.plant.damage("grid", OUTAGE)

    def shed_after(duration):
        return [loop.run(duration).kw("extra.shed_command"), loop.kw("lab.shed_command")]

    assert shed_after("3min") == [1, 1]
    loop.plant.repair("chp", TRIP)
    assert shed_after("10min") == [0, 1]
    loop.plant.repair("spare", TRIP)
    loop.order("override", "spare", 25)
    assert shed_after("15min") == [1, 0]


def test_a_heat_load_that_gets_too_little_is_not_taken_to_want_less():
    devices = SITE | {"boiler": BOILER | {"max_heat_kw": 30}}
    loop = Loop(devices, SERIES, control={"cycle": "1min"}).run("5min")
    loop.plant.damage("chp", TRIP)
    assert loop.run("90min").kw("house") == approx(30, abs=1)
    assert "is 60 kW short" in loop.faults["imbalance", "heat"]


def test_a_unit_that_cannot_be_read_is_taken_to_give_what_it_last_gave():
    loop = Loop(ISLAND, control={"cycle": "1s"}).run("3s")
    loop.order("override", "chp", 50)
    assert loop.run("3s").kw("chp") == 0
    loop.hidden.add("chp")
    assert loop.run("8s").controller.outputs.kw["chp"] == 0


NO_VALUE = float(0xFFFFFFFF)
RAMPED = ENGINES | {"min_power_kw": 2, "ramp_up_kw_per_min": 30, "ramp_down_kw_per_min": 30}


@pytest.mark.parametrize("read_back", [NO_VALUE, -1e9, 0.0])
def test_a_ramp_never_starts_from_a_read_back_that_is_not_the_setpoint(read_back):
    devices = {"grid": GRID | {"buy_price": 0.1}, "chp": RAMPED, "shop": load(120)}
    loop = Loop(devices, control={"cycle": "1s"}, shown={"chp.power_setpoint_kw": read_back})
    loop.order("override", "chp", 20, lasts="3min")
    steps_kw = loop.run("170s").written["chp.power_setpoint_kw"]
    assert (max(steps_kw), loop.kw("chp")) == approx((20, 20))
    assert max(after - before for before, after in pairwise(steps_kw)) <= 2
    loop.order("override", "chp", 0)
    assert max(loop.run("1min").written["chp.power_setpoint_kw"]) == approx(20)
    assert loop.kw("chp") == 0


def test_a_ramp_starts_from_the_output_when_the_first_read_back_is_no_value():
    devices = {"grid": GRID, "chp": RAMPED | {"initial_output_kw": 60}, "shop": load(120)}
    loop = Loop(devices, control={"cycle": "1s"}, shown={"chp.power_setpoint_kw": NO_VALUE})
    assert loop.written["chp.power_setpoint_kw"][0] == approx(60, abs=0.6)


@pytest.mark.parametrize("step", [timedelta(minutes=31), timedelta(minutes=-31)])
def test_a_rest_counts_elapsed_time_across_a_step_of_the_clock(step):
    loop = running("1min", min_down="30min")
    loop.order("override", "chp", 0, lasts="3min")
    stopped_at = loop.run("4min").controller.tracked["chp"].state["since"]
    rested_s = loop.now.timestamp() - stopped_at
    loop.controller.cycle(loop.now + step, loop.measured(), None, elapsed_s=0.0)
    since_s = loop.controller.tracked["chp"].state["since"]
    assert (loop.now + step).timestamp() - since_s == approx(rested_s)


def test_a_restart_keeps_the_wait_of_a_failed_unit_and_a_safe_state_that_is_owed():
    loop = running("10s", responds_within="1min")
    loop.plant.damage("chp", fault := Defect("trip", flagged=False))
    loop.run("1min").plant.repair("chp", fault)
    assert loop.restart().run("10min").state("chp") == "unavailable"
    assert loop.run("7min").kw("chp") == approx(40)
    loop.hidden.add("chp")
    loop.order("pause", safe_state=True)
    loop.run("10s").restart().run("20s")
    assert "not taken its safe state" in loop.faults["setpoint", "chp"]
    loop.hidden.clear()
    assert (loop.run("20s").kw("chp.run_command"), loop.state("chp")) == (0, "manual")


def test_a_bms_that_allows_nothing_takes_its_battery_out_with_an_alarm():
    loop = Loop({"grid": GRID, "ess": UNHEATED_BATTERY, "shop": load(20)})
    loop.shown = {"ess.charge_limit_kw": 0.0, "ess.discharge_limit_kw": 0.0}
    assert "neither take nor give" in loop.run("30s").faults["tripped", "ess"]
    loop.shown.clear()
    assert (loop.run("1min").faults, loop.state("ess")) == ({}, "available")
