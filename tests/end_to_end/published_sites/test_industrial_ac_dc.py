"""The factory against the equations of Alfieri et al., written out here a second time."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ems
from ems.site.schema import Site
from tests.end_to_end.published_sites.pages import number, table_under

SITE = "industrial-ac-dc"
JOBS = {"robot": (20, 1, 12), "sandblaster": (50, 5, 3)}  # Table I: kW, cycles, steps of a cycle
STEP_H = 1 / 3
HOUR = np.arange(72) * STEP_H
WORKING = (HOUR >= 6) & (HOUR < 22)
TOLERANCE = 1e-3


@cache
def planned(strategy=None):
    return ems.plan(ems.load_site(SITE), strategy=strategy)


def within(values, minimum, maximum):
    return bool(np.all((values >= minimum - TOLERANCE) & (values <= maximum + TOLERANCE)))


def runs_of(is_on):
    """The first index and the length of each unbroken run."""
    edges = np.flatnonzero(np.diff(np.asarray(is_on, dtype=int), prepend=0, append=0))
    return edges[::2], edges[1::2] - edges[::2]


def audit_jobs(table):
    """Eqs. 6 to 8."""
    for name, (kw, cycles, steps) in JOBS.items():
        power = table[f"{name}.power_kw"].to_numpy()
        on = power > kw / 2
        assert within(power - kw * on * WORKING, 0, 0), name
        _, lengths = runs_of(on)
        assert (lengths.sum(), any(lengths % steps)) == (cycles * steps, False), name
    return sum(table[f"{name}.power_kw"] for name in JOBS)


def audit_battery(table):
    """Eqs. 3 to 5. Charging is positive."""
    power = table["battery.charge_kw"] - table["battery.discharge_kw"]
    assert within(power, -20 * WORKING, 20 * ~WORKING)
    energy = 100 + np.cumsum(np.where(power > 0, power * 0.92, power / 0.92)) * STEP_H
    assert within(energy, 20, 100)
    assert within(energy[-1], 100, 100)
    return power


def audit(plan, converter_kw=75):
    """Eqs. 1, 2 and 9 to 13. Gives the cost, and the power from AC to DC."""
    table = plan.schedule.reset_index(drop=True)
    day = pd.read_csv(ems.load_site(SITE).forecast.sample_day)
    to_dc, turbine = audit_jobs(table) + 2, 0 * HOUR
    if plan.strategy != "no-microgrid":
        to_dc, turbine = to_dc + audit_battery(table) - day.pv_kw, table["mt.power_kw"]
    assert within(to_dc, -converter_kw, converter_kw)
    assert within(turbine, 0, 30)
    grid = day.load_kw + to_dc - turbine
    assert within(grid - table["grid.import_kw"] + table["grid.export_kw"], 0, 0)
    generation = 0.001 * turbine**2 + 0.13 * turbine + 0.4 * (turbine > TOLERANCE)
    return STEP_H * (day.price * grid + generation).sum(), to_dc


@pytest.mark.parametrize("strategy", [None, "fixed-hours", "no-microgrid"])
def test_the_plan_keeps_the_papers_equations_and_costs_what_the_page_says(strategy):
    plan = planned(strategy)
    assert (plan.status, plan.steps) == ("optimal", 72)
    assert audit(plan)[0] == pytest.approx(plan.total_cost, abs=0.01)
    column = (None, "fixed-hours", "no-microgrid").index(strategy)
    on_page = number(table_under(f"{SITE}.md", "Costs")["Total"][column])
    assert plan.total_cost == pytest.approx(on_page, rel=0.0015)


def test_the_machines_run_in_the_cheap_hours_and_the_turbine_in_the_dear_ones():
    table = planned().schedule
    is_cheap = (HOUR < 8) | (HOUR >= 18)
    for name in JOBS:
        assert within(table[f"{name}.power_kw"][~is_cheap], 0, 0), name
    assert list(table["mt.power_kw"] > 1) == list((HOUR >= 10) & (HOUR < 18))
    assert (audit(planned())[1][~is_cheap] < 0).all()


def test_a_smaller_converter_binds():
    document = ems.load_site(SITE).model_dump(mode="json")
    document["devices"]["interlink"]["max_power_kw"] = 50
    plan = ems.plan(Site.model_validate(document), gap=0.005)
    assert plan.status == "optimal"
    cost, to_dc = audit(plan, converter_kw=50)
    assert cost == pytest.approx(plan.total_cost, abs=0.01)
    assert to_dc.max() == pytest.approx(50, abs=TOLERANCE)
    assert audit(planned())[1].max() > 70
