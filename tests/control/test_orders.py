"""What an operator's orders do to the plan and to the plant."""

from pytest import approx

from tests.control.loop import Loop
from tests.simulators.plants import BOILER, ENGINES, GRID, PV, RECOVERY, UNHEATED_BATTERY, load

MINUTES = {"cycle": "1min"}
SITE = {
    "grid": GRID | {"buy_price": 0.3},
    "chp": ENGINES | RECOVERY | {"max_power_kw": 40, "min_power_kw": 10, "min_up": "2h"},
    "boiler": BOILER,
    "ess": UNHEATED_BATTERY,
    "pv": PV,
    "shop": load(100),
    "house": load(90, "heat"),
}


def running_site():
    return Loop(SITE, {"pv_kw": 30}, control=MINUTES).run("3min")


def test_an_override_is_obeyed_planned_with_and_expires():
    loop = running_site()
    loop.order("override", "chp", 20, lasts="57min")
    loop.run("5min")
    assert (loop.kw("chp"), loop.kw("boiler.heat_setpoint_kw")) == approx((20, 50))
    assert loop.active.plan.schedule["chp.power_kw"].to_numpy()[:5] == approx([20] * 4 + [40])
    assert (loop.run("55min").kw("chp"), loop.faults) == (approx(40), {})


def test_an_override_holds_at_once_even_if_no_plan_can_be_made():
    loop = running_site()
    loop.plans = False
    loop.order("override", "chp", 0)
    loop.order("override", "pv", 12)
    loop.order("override", "ess", -15)
    loop.run("3min")
    assert [loop.kw(each) for each in ("chp", "pv", "ess")] == approx([0, 12, -15])
    assert loop.kw("boiler.heat_setpoint_kw") == approx(90)


def test_an_override_gives_way_to_the_equipments_limits_and_the_plan_says_so():
    loop = running_site()
    loop.order("override", "ess", 40, lasts="2h")
    assert "ess is up to 40 kW under what it is held at" in loop.run("1min").active.plan.message
    assert loop.active.plan.schedule["ess.charge_kw"][:8].max() == approx(0, abs=1e-6)
    loop.run("70min")
    assert (loop.kw("ess.soc_percent"), loop.kw("ess.power_setpoint_kw")) == approx(
        (20, 0), abs=0.5
    )


def test_maintenance_is_planned_for_and_comes_before_the_shortest_run():
    loop = running_site()
    loop.order("maintenance", "chp", after="27min", lasts="30min")
    assert loop.run("26min").kw("chp") == approx(40)
    assert loop.active.plan.schedule["chp.power_kw"].to_numpy()[2:4] == approx(0)
    assert loop.run("5min").kw("chp") == 0
    assert loop.run("30min").kw("chp") == approx(40)


def test_a_pause_writes_only_heartbeats_and_its_end_brings_a_plan_from_what_was_done_by_hand():
    loop = running_site()
    loop.order("pause", lasts="10min")
    loop.written.clear()
    loop.plant.write("chp.power_setpoint_kw", 15)
    assert (loop.run("9min").command.mode, loop.kw("chp")) == ("paused", approx(15))
    assert all(point.endswith(".heartbeat") for point in loop.written)
    assert (loop.run("3min").kw("chp"), loop.reasons[-1]) == (approx(40), "resumed")
    assert loop.requests[-1].states["chp"]["output_kw"] == approx(15)


def test_a_safe_pause_stops_the_units_and_then_leaves_them_to_the_operator():
    loop = running_site()
    loop.order("pause", safe_state=True)
    assert loop.run("10min").kw("chp") == 0
    loop.plant.write("ess.power_setpoint_kw", 5)
    assert loop.run("5min").kw("ess") == approx(5)
