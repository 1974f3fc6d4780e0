"""An island's plan sheds as control does: whole loads, by priority, and without toggling."""

import numpy as np
import pytest

import ems
from ems.planning.model_builder import build_model
from ems.planning.problem import Problem
from tests.planning.sites import BATTERY, ENGINE, GRID, PV, forecast, request_for, small_site

CURVED = ENGINE | {"electric_efficiency": {"polynomial": [0.2, 0.004, -2e-5]}}


def load(power_kw, shed_priority=None):
    return {"kind": "load", "bus": "ac", "power_kw": power_kw, "shed_priority": shed_priority}


def battery(kwh):
    return BATTERY | {"capacity_kwh": kwh, "initial_energy_kwh": kwh, "max_discharge_kw": 100}


def plan_of(devices, steps=2, step="1h", method="global", **series):
    site = small_site(devices | {"pv": PV}, planning={"step": step, "method": method})
    return ems.plan(site, forecast(site, **{"sun": [0] * steps} | series))


def shed_kw(plan, name):
    return plan.schedule[f"{name}.shed_kw"].tolist()


@pytest.mark.parametrize("method", ["global", "paper"])
@pytest.mark.parametrize("engine", [ENGINE, CURVED])
def test_a_load_is_shed_whole_and_only_where_it_does_not_fit(engine, method):
    devices = {"engine": engine, "vital": load(5), "lab": load("lab", 1)}
    plan = plan_of(devices, 4, method=method, lab=[30, 46, 0, 35])
    assert shed_kw(plan, "lab") == [0, 46, 0, 0]
    assert plan.unserved_kwh == 46
    assert [(each["kind"], each["amount"]) for each in plan.violations] == [("shed", 46)]


@pytest.mark.parametrize("engine", [ENGINE, CURVED])
@pytest.mark.parametrize(
    ("demands_kw", "expected_kw"),
    [
        ((30, 5, 10), (30, 0, 0)),  # though shedding the second would lose less
        ((5, 10, 35), (0, 10, 0)),  # the first fits beside the third
        ((10, 10, 35), (10, 10, 0)),
        ((10, 20, 55), (0, 0, 55)),  # the third cannot be supplied anyway
        ((25, 20, 55), (25, 0, 55)),
    ],
)
def test_lower_priority_numbers_go_first(engine, demands_kw, expected_kw):
    loads = {f"load{n}": load(kw, n) for n, kw in enumerate(demands_kw, 1)}
    plan = plan_of({"engine": engine, **loads})
    assert tuple(shed_kw(plan, name)[0] for name in loads) == expected_kw


def test_stored_energy_is_kept_for_the_load_that_matters_more():
    devices = {"battery": battery(50), "lights": load(10, 1), "pump": load("pump", 2)}
    plan = plan_of(devices, 4, pump=[0, 0, 20, 20])
    assert (shed_kw(plan, "pump"), shed_kw(plan, "lights")) == ([0] * 4, [0, 10, 10, 10])


@pytest.mark.parametrize("supplied_steps", [3, 11, 20])
def test_among_equal_plans_a_load_is_switched_once(supplied_steps):
    plan = plan_of({"battery": battery(5 * supplied_steps + 1), "lab": load(20, 1)}, 24, "15min")
    assert shed_kw(plan, "lab") == [0] * supplied_steps + [20] * (24 - supplied_steps)


def test_a_pause_that_must_come_is_not_put_off_by_each_new_plan():
    plan = plan_of({"battery": battery(20), "lab": load(10, 1)}, sun=[0] * 5 + [50] * 3)
    assert shed_kw(plan, "lab") == [10] * 3 + [0] * 5


@pytest.mark.parametrize(("islanded", "switches"), [([], 0), (["01:00-03:00"], 2)])
def test_steps_on_the_grid_have_no_switch(islanded, switches):
    site = small_site({"grid": GRID | {"islanded": islanded}, "lab": load(10, 1)})
    model = build_model(request_for(site, forecast(site, buy=[0.2] * 6)))
    problem = Problem.of(model, model.total_cost)
    assert np.sum(problem.is_switch & (problem.lower < problem.upper)) == switches
    assert "lab.shed_kw" in model.columns
