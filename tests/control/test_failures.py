"""Devices that fail, measurements that are lost, and the ladder."""

from datetime import timedelta

import pytest
from pytest import approx

from ems.site.loading import load_site
from simulators.defects import Defect
from tests.control.loop import Loop
from tests.simulators.plants import BOILER, ENGINES, GRID, RECOVERY, UNHEATED_BATTERY, load

CHP = ENGINES | RECOVERY | {"max_power_kw": 40, "min_power_kw": 10, "min_down": "30min"}
SITE = {
    "grid": GRID | {"buy_price": 0.3},
    "chp": CHP,
    "boiler": BOILER,
    "shop": load(80),
    "house": load("heat_kw", "heat"),
}


def running_site(**settings):
    loop = Loop(SITE, {"heat_kw": 90}, **settings).run("3min")
    assert (loop.kw("chp"), loop.kw("boiler.heat_setpoint_kw")) == approx((40, 10), abs=0.1)
    return loop


def test_a_trip_is_planned_around_and_the_unit_is_used_again_after_its_rest():
    loop = running_site(control={"cycle": "30s"})
    loop.plant.damage("chp", trip := Defect("trip"))
    loop.run("30s")
    assert loop.faults == {("tripped", "chp"): "chp reports a fault, and is planned around"}
    assert loop.active.plan.schedule["chp.power_kw"].max() == 0
    assert (loop.kw("chp.power_setpoint_kw"), loop.kw("boiler.heat_setpoint_kw")) == approx((0, 90))
    loop.plant.repair("chp", trip)
    assert (loop.run("20min").kw("chp"), loop.faults) == (0, {})
    assert loop.run("30min").kw("chp") == approx(40)
    assert loop.reasons == ["start_up", "device_lost", "device_back"]


def test_a_trip_without_a_flag_is_seen_and_retried_ever_less_often():
    devices = SITE | {"chp": CHP | {"min_down": "0s", "responds_within": "2min"}}
    loop = Loop(devices, {"heat_kw": 90}, control={"retry_device_after": "5min"}).run("3min")
    loop.plant.damage("chp", trip := Defect("trip", flagged=False))
    assert "kW where 40.0 kW is asked" in loop.run("30s").faults["not_following", "chp"]
    assert "tried again after 10min" in loop.run("8min").faults["not_following", "chp"]
    loop.plant.repair("chp", trip)
    assert (loop.run("12min").kw("chp"), loop.faults) == (approx(40), {})


def test_a_unit_that_gives_less_is_planned_at_what_it_gives():
    loop = Loop(SITE | {"chp": CHP | {"responds_within": "2min"}}, {"heat_kw": 90}).run("3min")
    loop.plant.damage("chp", Defect("derated", share=0.6))
    assert ("not_following", "chp") in loop.run("3min").faults
    assert loop.active.plan.schedule["chp.power_kw"].to_numpy() == approx(24, abs=0.1)
    assert loop.kw("boiler.heat_setpoint_kw") == approx(42, abs=0.5)


@pytest.mark.parametrize(
    ("defect", "words"),
    [("reversed_sign", "moves against its setpoint"), ("cold_battery", "ess")],
)
def test_a_battery_that_does_not_do_as_told_is_left_idle(defect, words):
    battery = UNHEATED_BATTERY | {"final_energy_kwh": 100, "capacity_kwh": 200, "max_charge_kw": 15}
    loop = Loop({"grid": GRID, "ess": battery | {"max_discharge_kw": 15}, "shop": load(20)})
    loop.plant.damage("ess", Defect(defect))
    [(subject, message)] = [(name, text) for (_, name), text in loop.run("3min").faults.items()]
    assert subject == "ess" and words in message
    assert loop.kw("ess.power_setpoint_kw") == 0
    assert loop.active.plan.status == "optimal"


def test_a_short_silence_changes_nothing_but_stops_the_heartbeat():
    loop = running_site()
    loop.written.clear()
    loop.hidden.add("chp.power_kw")
    assert loop.run("20s").faults == {}
    assert not [point for point in loop.written if point.startswith("chp.")]
    assert len(loop.written["boiler.heartbeat"]) > 1
    loop.hidden.clear()
    assert (loop.run("1min").kw("chp"), loop.reasons) == (approx(40), ["start_up"])


def test_a_unit_that_is_back_still_running_is_not_stopped_by_the_plan_made_without_it():
    devices = SITE | {"chp": CHP | {"simulation": {"heartbeat_timeout": "1h"}}}
    loop = Loop(devices, {"heat_kw": 90}).run("3min")
    loop.hidden.add("chp")
    assert list(loop.run("1min").faults) == [("unmeasured", "chp")]
    assert loop.active.plan.schedule["chp.power_kw"].max() == 0
    loop.hidden.clear()
    assert loop.run("1min").written["chp.run_command"] == [1]


def test_a_unit_that_hears_no_heartbeat_stops_by_itself():
    loop = running_site()
    loop.hidden.add("chp")
    assert loop.run("3min").kw("chp") == 0


def test_a_lost_meter_is_made_up_for_by_the_loads_own():
    loop = running_site()
    loop.hidden.add("grid")
    assert list(loop.run("2min").faults) == [("unmeasured", "grid")]
    assert loop.kw("chp") == approx(40)


def test_with_the_exchange_unknown_the_electric_devices_go_safe_and_get_no_heartbeat():
    loop = running_site()
    loop.hidden |= {"grid", "shop"}
    loop.run("1min").written.clear()
    assert "the exchange is not known" in loop.run("1min").faults["unmeasured", "chp"]
    assert (loop.kw("chp"), loop.kw("boiler.heat_setpoint_kw")) == approx((0, 90))
    assert "chp.heartbeat" not in loop.written


def test_without_a_plan_the_engine_follows_the_heat_and_the_boiler_does_the_rest():
    loop = Loop(SITE | {"chp": CHP | {"min_down": "0s"}}, {"heat_kw": 50}, plans=False)
    for heat_kw, engine_kw, boiler_kw in ((50, 25, 0), (110, 40, 30), (10, 0, 10)):
        loop.plant.scale_series("heat_kw", heat_kw / 50)
        loop.run("11min")
        asked = loop.kw("chp.power_setpoint_kw"), loop.kw("boiler.heat_setpoint_kw")
        assert asked == approx((engine_kw, boiler_kw), abs=0.5)
    assert loop.command.mode == "rule"
    assert loop.written["chp.run_command"] == [1, 0]


def test_the_electric_led_rule_follows_the_electric_load_and_dumps_heat():
    loop = Loop(SITE | {"shop": load(30)}, {"heat_kw": 20}, plans=False, rule="electric-led")
    assert (loop.run("3min").kw("chp"), loop.kw("grid")) == approx((30, 0), abs=0.3)


def test_the_ladder_is_gone_down_and_up_again():
    loop = Loop(SITE, {"heat_kw": 90}, control={"cycle": "5min"})
    loop.plans = False
    assert loop.run("175min").command.mode == "plan"
    assert (loop.run("10min").command.mode, loop.kw("chp")) == ("rule", approx(40))
    loop.hidden.add("house")
    loop.run("15min").written.clear()
    assert (loop.run("10min").command.mode, loop.kw("chp")) == ("safe_state", 0)
    assert not [point for point in loop.written if point.endswith("heartbeat")]
    loop.hidden.clear()
    assert loop.run("5min").command.mode == "rule"
    loop.replan()
    assert loop.command.mode == "plan"


def test_nothing_is_written_from_measurements_that_have_grown_old():
    loop = running_site()
    known = loop.now, loop.measured(), loop.active.timetable.at(loop.now)
    assert loop.controller.cycle(*known, age=timedelta(seconds=2)).values
    assert loop.controller.cycle(*known, age=timedelta(minutes=2)).values == {}


@pytest.mark.parametrize("step", [timedelta(hours=2), timedelta(hours=-2)])
def test_a_step_of_the_clock_neither_fires_nor_stalls_a_timer(step):
    loop = running_site()
    loop.hidden.add("chp.power_kw")
    plan_step, now = loop.active.timetable.at(loop.now), loop.now
    seen = []
    for seconds in range(0, 50, 10):
        moment = now + timedelta(seconds=seconds) + step * (seconds > 0)
        seen.append(
            bool(loop.controller.cycle(moment, loop.measured(), plan_step).faults["unmeasured"])
        )
    assert seen == [False, False, False, True, True]


def test_the_heat_led_rule_covers_the_heat_on_curved_efficiencies_with_the_better_engine_first():
    engines = {name: load_site("bari").devices[name].model_dump() for name in ("chp1", "chp2")}
    loop = Loop(SITE | engines | {"chp": BOILER}, {"heat_kw": 150}, plans=False).run("5min")
    assert (loop.kw("chp1.heat_kw"), loop.kw("chp2")) == approx((150, 0), abs=1.5)


def test_demand_that_nothing_can_meet_is_told():
    devices = {
        "grid": GRID,
        "boiler": BOILER | {"max_heat_kw": 20},
        "house": load("heat_kw", "heat"),
    }
    devices["house"] |= {"simulation": {"loop_litres": 100_000}}
    loop = Loop(devices, {"heat_kw": 30}, control={"cycle": "1min"})
    assert loop.run("9min").faults == {}
    assert "heat is 10 kW short" in loop.run("2min").faults["imbalance", "heat"]
    loop.plant.scale_series("heat_kw", 0.5)
    assert loop.run("1min").faults == {}
