"""The second stage. Gas costs 0.05 a kWh, so an engine's kWh costs 0.20 and a boiler's 0.0625."""

import numpy as np
import pytest
from pytest import approx

from ems.control.controller import Controller
from ems.control.plan_step import PlanTimetable
from ems.site.loading import bundled_sites, load_site
from ems.site.point_list import as_operated
from tests.control.loop import Loop
from tests.simulators.plants import (
    BOILER,
    BYPASS,
    CARRIERS,
    ENGINES,
    GRID,
    HEAT_PUMP,
    INTERLINK,
    PV,
    RECOVERY,
    TANK,
    TURBINE,
    UNHEATED_BATTERY,
    load,
)

CHEAP_GRID = GRID | {"buy_price": 0.15}
NO_DRIFT_PLANS = {"replan_on_drift": 100}


def settled(loop, series, factor, duration="3min"):
    loop.plant.scale_series(series, factor)
    return loop.run(duration)


@pytest.mark.parametrize("name", bundled_sites())
def test_with_a_true_forecast_every_site_gets_its_plan_as_it_is(name, sample_plan):
    site, (plan, forecast) = as_operated(load_site(name))[0], sample_plan(name)
    timetable = PlanTimetable(1, plan.schedule, forecast, plan.end, site.buses)
    for moment in plan.schedule.index[:: len(plan.schedule) // 8]:
        plan_step = timetable.at(moment)
        wanted = {
            f"{device_name}.{quantity}": value
            for device_name, device in site.devices.items()
            if device.output_range
            for quantity, value in device.setpoints(device_name, plan_step.planned).items()
        }
        measured = {
            each: _as_planned(each, site, plan_step.planned, wanted) for each in site.devices
        }
        command = Controller(site, wanted, {}).cycle(moment, measured, plan_step)
        assert command.values == approx(wanted, abs=0.06), moment


def _as_planned(name, site, planned, setpoints):
    """What a device would show in the middle of a step."""
    device = site.devices[name]
    own = {k.split(".")[1]: v for k, v in (planned | setpoints).items() if k.startswith(f"{name}.")}
    if "energy_kwh" in own:
        own |= {"power_kw": own["power_setpoint_kw"]}
        own |= {"soc_percent": 50 * (device.min_energy_kwh + device.ceiling_kwh) / device.full_kwh}
    if "import_kw" in own:
        own |= {"power_kw": own["import_kw"] - own["export_kw"]}
    return own | ({"running": 0.0} if device.kind == "job" else {})


def test_the_grid_takes_a_difference_while_it_is_the_cheapest():
    devices = {"grid": CHEAP_GRID, "ess": UNHEATED_BATTERY, "shop": load("shop_kw")}
    loop = settled(Loop(devices, {"shop_kw": 100}), "shop_kw", 1.15)
    assert loop.kw("grid") == approx(115)
    assert loop.written["ess.power_setpoint_kw"] == [0]


def test_the_import_limit_holds_and_the_cheaper_of_two_sources_goes_first():
    devices = {
        "grid": CHEAP_GRID | {"max_import_kw": 60},
        "dear": ENGINES | {"min_power_kw": 10, "electric_efficiency": 0.2},
        "cheap": ENGINES | {"min_power_kw": 10, "max_power_kw": 50},
        "shop": load("shop_kw"),
    }
    loop = Loop(devices, {"shop_kw": 130}, control=NO_DRIFT_PLANS).run("2min")
    assert [loop.kw(each) for each in devices] == approx([60, 20, 50, 130], abs=0.1)
    settled(loop, "shop_kw", 150 / 130)
    assert loop.written["dear.power_setpoint_kw"][-1] == approx(40, abs=0.5)
    settled(loop, "shop_kw", 100 / 130)
    assert [loop.kw(each) for each in devices] == approx([60, 10, 30, 100], abs=0.5)


def test_a_battery_takes_a_surplus_that_would_be_sold_below_its_value():
    prices = {"buy": lambda index: np.where(index.hour < 1, 0.1, 0.3), "shop_kw": 30, "pv_kw": 20}
    battery = UNHEATED_BATTERY | {"capacity_kwh": 400, "max_charge_kw": 100, "max_discharge_kw": 10}
    grid = GRID | {"buy_price": "buy", "sell_price": 0.02}
    devices = {
        "grid": grid,
        "ess": battery,
        "pv": PV | {"max_power_kw": 200},
        "shop": load("shop_kw"),
    }
    loop = settled(Loop(devices, prices, control=NO_DRIFT_PLANS), "pv_kw", 6)
    assert loop.kw("pv") == approx(120)
    assert (loop.kw("grid"), loop.kw("ess")) == approx((0, -90), abs=0.6)


def test_the_export_limit_holds_by_curtailing_and_the_limit_is_lifted_again():
    devices = {"grid": GRID | {"max_export_kw": 10}, "pv": PV, "shop": load("shop_kw")}
    loop = settled(
        Loop(devices, {"shop_kw": 30, "pv_kw": 35}, control=NO_DRIFT_PLANS), "shop_kw", 0.5
    )
    assert loop.kw("pv.limit_setpoint_kw") == approx(25, abs=0.3)
    assert settled(loop, "shop_kw", 1).kw("pv.limit_setpoint_kw") == 50


def test_a_held_exchange_stays_at_its_setpoint_and_the_devices_are_told_what_they_do():
    devices = {
        "grid": CHEAP_GRID,
        "bypass": BYPASS | {"hold_exchange": True},
        "ess": UNHEATED_BATTERY,
        "shop": load("shop_kw"),
    }
    loop = settled(Loop(devices, {"shop_kw": 100}, control=NO_DRIFT_PLANS), "shop_kw", 1.2)
    assert loop.written["bypass.power_setpoint_kw"] == approx([100])
    assert loop.kw("ess.power_setpoint_kw") == approx(20, abs=0.3)
    settled(loop, "shop_kw", 1.5, "10min")
    assert loop.kw("bypass.power_setpoint_kw") > 105, "the exchange gives way before a load does"
    assert not loop.faults


def test_heat_comes_from_the_dump_first_and_then_from_the_cheaper_boiler():
    devices = {
        "grid": GRID | {"buy_price": 0.5, "sell_price": 0.4},
        "chp": ENGINES | RECOVERY | {"max_power_kw": 20},
        "old": BOILER | {"efficiency": 0.6},
        "new": BOILER | {"max_heat_kw": 20},
        "house": load("heat_kw", "heat"),
    }
    loop = Loop(devices, {"heat_kw": 30}, control=NO_DRIFT_PLANS).run("2min")
    for demand_kw, new_kw, old_kw in ((38, 0, 0), (50, 10, 0), (75, 20, 15), (30, 0, 0)):
        settled(loop, "heat_kw", demand_kw / 30, "1min")
        asked = loop.kw("new.heat_setpoint_kw"), loop.kw("old.heat_setpoint_kw")
        assert asked == approx((new_kw, old_kw), abs=0.5)


def test_a_correction_keeps_to_the_ramp():
    boiler = BOILER | {"ramp_up_kw_per_min": 6, "ramp_down_kw_per_min": 12}
    devices = {"grid": GRID, "boiler": boiler, "house": load("heat_kw", "heat")}
    loop = Loop(devices, {"heat_kw": 20}, control=NO_DRIFT_PLANS).run("5min")
    settled(settled(loop, "heat_kw", 2, "5min"), "heat_kw", 1)
    steps_kw = np.diff(written := loop.written["boiler.heat_setpoint_kw"])
    assert (steps_kw.max(), steps_kw.min()) == approx((1, -2), abs=0.01)
    assert (max(written), written[-1]) == approx((40, 20), abs=0.5)


def test_a_store_is_not_asked_for_what_it_does_not_hold_nor_for_its_reserve():
    battery = UNHEATED_BATTERY | {"initial_energy_kwh": 33, "reserve_kwh": 10}
    devices = {
        "grid": CHEAP_GRID | {"max_import_kw": 100},
        "bypass": BYPASS | {"hold_exchange": True},
    }
    devices |= {"ess": battery, "shop": load("shop_kw")}
    loop = Loop(devices, {"shop_kw": 50}, control=NO_DRIFT_PLANS)
    settled(loop, "shop_kw", 1.6, "15min")
    assert loop.kw("ess.soc_percent") == approx(30, abs=0.3)
    assert loop.kw("shop") == approx(80)


def test_the_peak_that_is_billed_is_not_raised_while_a_battery_can_help():
    grid = CHEAP_GRID | {"demand_charge": {"price_per_kw": 10, "expected_peak_kw": 105}}
    devices = {"grid": grid, "ess": UNHEATED_BATTERY, "shop": load("shop_kw")}
    loop = settled(Loop(devices, {"shop_kw": 100}, control=NO_DRIFT_PLANS), "shop_kw", 1.2)
    assert (loop.kw("grid"), loop.kw("ess")) == approx((105, 15), abs=0.3)


def test_a_dc_bus_keeps_its_converter_within_its_rating():
    buses = {"ac": {"carrier": "electricity"}, "dc": {"carrier": "electricity"}}
    devices = {"grid": GRID, "link": INTERLINK, "ess": UNHEATED_BATTERY | {"bus": "dc"}}
    devices |= {"servers": load("dc_kw", "dc")}
    loop = settled(Loop(devices, {"dc_kw": 15}, control=NO_DRIFT_PLANS, buses=buses), "dc_kw", 2)
    assert loop.kw("ess.power_setpoint_kw") == approx(10, abs=0.3)


def test_a_heat_pump_follows_the_load_of_its_mode():
    devices = {"grid": GRID, "pump": HEAT_PUMP, "rooms": load("cold_kw", "cold")}
    loop = Loop(devices, {"cold_kw": 20}, control=NO_DRIFT_PLANS, buses=CARRIERS)
    settled(loop, "cold_kw", 1.5)
    assert loop.written["pump.mode_setpoint"] == [2]
    assert loop.kw("pump.output_setpoint_kw") == approx(30, abs=0.4)


def test_units_that_a_strategy_binds_move_last():
    rule = {"kind": "fixed_output", "units": ["chp"], "output_kw": 10}
    devices = {"grid": GRID | {"buy_price": 1.0}, "chp": ENGINES | RECOVERY, "boiler": BOILER}
    devices |= {"shop": load(80), "house": load("heat_kw", "heat")}
    tables = {"strategies": {"fixed": {"rules": [rule]}}, "planning": {"strategy": "fixed"}}
    loop = Loop(devices, {"heat_kw": 60}, control=NO_DRIFT_PLANS, **tables)
    assert settled(loop, "heat_kw", 2).written["chp.power_setpoint_kw"] == approx([10])
    assert settled(loop, "heat_kw", 2.5).kw("chp.power_setpoint_kw") == approx(25, abs=0.5)


@pytest.mark.parametrize("cycle", ["1s", "10s"])
def test_a_step_of_load_settles_without_hunting_and_flutter_moves_nothing(cycle):
    devices = {
        "grid": CHEAP_GRID | {"max_import_kw": 60},
        "bypass": BYPASS | {"hold_exchange": True},
        "chp": ENGINES | RECOVERY | {"min_power_kw": 10, "initial_output_kw": 75},
        "boiler": BOILER,
        "tank": TANK,
        "shop": load("shop_kw"),
        "house": load(150, "heat"),
    }
    control = NO_DRIFT_PLANS | {"cycle": cycle}
    loop = Loop(devices, {"shop_kw": 100}, control=control).run("2min")
    loop.written.clear()
    settled(loop, "shop_kw", 1.2, "2min")
    assert loop.kw("chp.power_setpoint_kw") + loop.kw("grid") == approx(120, abs=0.5)
    assert len(loop.written["bypass.power_setpoint_kw"]) == 1
    for point, values in loop.written.items():
        if point.endswith("_kw"):
            assert len(set(np.sign(np.diff(values)))) <= 1, f"{point} goes one way only"
    loop.written.clear()
    for factor in (1.2004, 1.1996, 1.2002, 1.1998):
        settled(loop, "shop_kw", factor, "10s")
    assert {point for point, values in loop.written.items() if len(values) > 1} == {
        f"{name}.heartbeat" for name in devices
    }


def test_the_others_stand_in_for_a_turbine_while_it_warms_up():
    devices = {"grid": CHEAP_GRID | {"max_import_kw": 50}, "ess": UNHEATED_BATTERY}
    devices |= {"turbine": TURBINE | {"min_power_kw": 5}, "shop": load(70)}
    loop = Loop(devices).run("1min")
    assert (loop.kw("turbine"), loop.kw("ess.power_setpoint_kw")) == approx((0, 20), abs=0.3)
    loop.run("4min")
    assert (loop.kw("turbine"), loop.kw("ess.power_setpoint_kw")) == approx((20, 0), abs=0.3)


def test_a_large_drift_brings_a_plan_from_the_measured_load_and_a_small_one_does_not():
    loop = Loop(
        {"grid": GRID, "shop": load("shop_kw")}, {"shop_kw": 100}, control={"cycle": "1min"}
    )
    assert settled(loop, "shop_kw", 1.15, "30min").reasons == ["start_up"]
    assert settled(loop, "shop_kw", 1.5, "10min").reasons == ["start_up", "drift"]
    forecast_kw = loop.requests[-1].forecast["shop_kw"]
    assert 120 < forecast_kw.iloc[0] <= 150
    assert forecast_kw.is_monotonic_decreasing and forecast_kw.iloc[-1] < 104


def test_with_balancing_off_the_plan_is_sent_as_it_is():
    devices = {"grid": GRID, "boiler": BOILER, "house": load("heat_kw", "heat")}
    loop = Loop(devices, {"heat_kw": 30}, control=NO_DRIFT_PLANS | {"balance": False})
    assert settled(loop, "heat_kw", 2).written["boiler.heat_setpoint_kw"] == approx([30])
