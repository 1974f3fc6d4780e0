from dataclasses import replace
from datetime import timedelta

import pytest

import ems
from ems.planning.solve import solve
from tests.planning.sites import (
    BOILER,
    ENGINE,
    GRID,
    HEAT_LOAD,
    LOAD,
    START,
    column,
    forecast,
    plan_of,
    request_for,
    small_site,
)

CHEAP, DEAR = 0.05, 0.5


def engine_plan(prices, state=None, step="1h", start=START, **settings):
    site = small_site(
        {"grid": GRID, "load": LOAD, "engine": ENGINE | {"min_power_kw": 10} | settings}, step
    )
    request = request_for(site, forecast(site, start, load=40, buy=prices))
    plan = solve(replace(request, states={"engine": state or {}}))
    assert plan.status == "optimal"
    return plan


def powers(*arguments, **settings):
    return column(engine_plan(*arguments, **settings), "engine.power_kw")


def since(minutes):
    return (START - timedelta(minutes=minutes)).timestamp()


def test_a_unit_is_off_or_above_its_minimum_load():
    devices = {"grid": GRID, "load": LOAD, "engine": ENGINE | {"min_power_kw": 10}}
    assert column(plan_of(devices, load=[9, 10], buy=DEAR), "engine.power_kw") == [0, 10]


def test_start_and_stop_costs_bridge_a_short_lull_and_are_charged_once_each():
    assert powers([DEAR, CHEAP, DEAR], start_cost=0.4) == [40, 0, 40]
    plan = engine_plan([DEAR, CHEAP, DEAR, CHEAP, CHEAP], start_cost=0.4, stop_cost=0.2)
    assert column(plan, "engine.power_kw") == [40, 10, 40, 0, 0]
    assert plan.costs["starts_and_stops"] == pytest.approx(0.6)


def test_minimum_times_are_durations_rounded_up_to_steps():
    prices = [0.01, DEAR, CHEAP, CHEAP, CHEAP, CHEAP]
    assert powers(prices, min_up="2h") == [0, 40, 10, 0, 0, 0]
    assert powers(prices, step="20min", min_up="50min") == [0, 40, 10, 10, 0, 0]
    lulls = [DEAR, CHEAP, DEAR, CHEAP, CHEAP, DEAR]
    assert powers(lulls, min_down="2h") == [40, 10, 40, 0, 0, 40]


def test_time_already_run_or_rested_counts():
    running = {"on": 1, "output_kw": 40, "since": since(70)}
    assert powers([CHEAP] * 4, running, min_up="3h") == [10, 10, 0, 0]
    assert powers([DEAR] * 3, {"on": 0, "since": since(30)}, min_down="2h") == [0, 0, 40]
    assert powers([DEAR] * 2, running, start_cost=100) == [40, 40]


def test_a_start_measured_a_moment_late_does_not_add_a_step():
    assert powers([CHEAP] * 2, {"on": 1, "output_kw": 40, "since": since(59.5)}, min_up="1h") == [
        0,
        0,
    ]


def test_ramps_hold_from_the_measured_output_and_through_starts_and_stops():
    ramps = {"ramp_up_kw_per_min": 0.25, "ramp_down_kw_per_min": 0.25}
    assert powers([DEAR] * 4, **ramps) == [15, 30, 40, 40]
    assert powers([CHEAP] * 4, {"on": 1, "output_kw": 40}, **ramps) == [25, 10, 0, 0]
    assert powers([CHEAP] * 4, initial_output_kw=40, min_power_kw=0, **ramps) == [25, 10, 0, 0]
    assert powers([DEAR] * 3, ramp_up_kw_per_min=0.05) == [10, 13, 16]


def test_starts_are_limited_for_each_local_day_and_those_already_made_count():
    prices, evening = [DEAR, -2, 0.4, -2, DEAR, -2], START - timedelta(hours=4)
    assert powers(prices, start=evening, max_starts_per_day=1) == [40, 0, 0, 0, 40, 0]
    state = {"on": 0, "starts": 1, "starts_day": evening.toordinal()}
    assert powers(prices, state, start=evening, max_starts_per_day=1) == [0, 0, 0, 0, 40, 0]


def test_maintenance_keeps_a_unit_off_even_inside_its_minimum_run():
    assert powers([DEAR] * 4, maintenance=["01:30-02:10"]) == [40, 0, 0, 40]
    running = {"on": 1, "output_kw": 40, "since": since(1)}
    limits = {"min_up": "4h", "ramp_down_kw_per_min": 0.05, "maintenance": ["01:00-02:00"]}
    assert powers([CHEAP] * 3, running, **limits) == [37, 0, 0]


def test_a_boiler_is_committed_like_an_engine():
    devices = {"boiler": BOILER | {"min_heat_kw": 12, "start_cost": 3}, "office": HEAT_LOAD}
    plan = plan_of(devices, heat=[5, 0, 20])
    assert column(plan, "boiler.heat_kw") == [12, 12, 20]
    assert column(plan, "heat.dumped_kw") == [7, 12, 0]


def test_switchings_are_tracked_from_measurements():
    engine, state = ems.load_site("bari").devices["chp1"], {}
    for minutes, kw in [(-20, 0), (-10, 50), (5, 0.2), (10, 60), (20, 0), (30, 70), (40, 80)]:
        state = engine.track(state, {"power_kw": kw}, START + timedelta(minutes=minutes))
    assert state == {
        "on": 1,
        "output_kw": 80,
        "since": since(-30),
        "starts": 2,
        "starts_day": START.toordinal(),
    }
    assert engine.track(state, {}, START) == state
