import json
from dataclasses import replace
from datetime import timedelta

import pandas as pd
import pytest

import ems
from ems.planning.plan import Plan
from ems.planning.request import PlanRequest
from ems.planning.solve import solve
from ems.times.windows import parse_window
from tests.planning.sites import (
    BATTERY,
    GRID,
    LOAD,
    START,
    bari_with,
    column,
    forecast,
    request_for,
    small_site,
)

SITE = small_site({"grid": GRID, "load": LOAD, "battery": BATTERY | {"final_energy_kwh": 70}})


def running_with_charge(request, charge_kw):
    columns = {"battery.charge_kw": charge_kw, "battery.discharge_kw": 0.0}
    return pd.DataFrame(columns, request.forecast.index)


def test_among_equally_good_plans_the_running_one_is_kept():
    request = request_for(SITE, forecast(SITE, load=10, buy=[0.1] * 4), gap=0.001)
    for charge_kw in ([17, 0, 3, 0], [0, 0, 0, 20]):
        plan = solve(replace(request, running=running_with_charge(request, charge_kw)))
        assert plan.schedule["battery.charge_kw"].tolist() == pytest.approx(charge_kw, abs=0.2)


def test_a_clearly_better_plan_replaces_the_running_one():
    request = request_for(SITE, forecast(SITE, load=0, buy=[0.1, 0.1, 0.09, 0.1]))
    plan = solve(replace(request, running=running_with_charge(request, [20, 0, 0, 0])))
    assert column(plan, "battery.charge_kw") == [0, 0, 20, 0]


def test_a_replan_of_an_unchanged_day_continues_the_plan():
    request = request_for(ems.load_site("bari"))
    first = solve(request).schedule
    states = {"ess": {"energy_kwh": first["ess.energy_kwh"].iloc[47]}}
    later = solve(
        replace(request, forecast=request.forecast.iloc[48:], states=states, running=first)
    )
    setpoints = ["chp1.power_kw", "chp2.power_kw", "ess.charge_kw", "ess.discharge_kw"]
    assert (later.schedule - first.iloc[48:])[setpoints].abs().max(axis=None) < 0.2
    assert later.status == "optimal"


@pytest.mark.parametrize("left", [timedelta(minutes=15), timedelta(microseconds=1)])
def test_only_the_rest_of_the_present_step_is_planned(left):
    request = request_for(SITE, forecast(SITE, load=0, buy=[0.05, 0.1]))
    start = START + timedelta(hours=1) - left
    plan = solve(replace(request, start=start))
    stored_kwh = 20 * (left / timedelta(hours=1))
    assert plan.schedule.index[0] == plan.start == start
    assert plan.total_cost == pytest.approx(0.05 * stored_kwh + 0.1 * (20 - stored_kwh), abs=1e-4)


def test_a_stored_request_gives_the_stored_plan_again():
    site = bari_with(chp2={"min_power_kw": 6, "min_up": "45min", "maintenance": ["02:00-03:00"]})
    request = request_for(site, strategy="c3")
    request = replace(
        request,
        start=request.forecast.index[0] + timedelta(minutes=4),
        states={"ess": {"energy_kwh": 90.0}},
        islanded=(parse_window("22:00-01:00"),),
        running=solve(request).schedule,
    )
    plan = solve(request)
    stored = json.loads(json.dumps([request.to_json(), plan.to_json()], allow_nan=False))
    assert solve(PlanRequest.from_json(stored[0])).schedule.equals(plan.schedule)
    assert Plan.from_json(stored[1]).to_json() == plan.to_json()
