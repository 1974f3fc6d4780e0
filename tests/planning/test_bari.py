"""The bundled site against the paper's equations, written out again here, and reference costs."""

import numpy as np
import pandas as pd
import pytest

import ems
from tests.needs import ROOT, need_data
from tests.planning.sites import bari_with

SAMPLE_DAY = ROOT / "config/bari/sample-day.csv"
# The best plans of a dynamic programme with stored energy on a grid of 0.1 kWh.
REFERENCES = [
    ("sample-day", None, 510.842),
    ("sample-day", "c1", 522.255),
    ("sample-day", "c2", 534.457),
    ("sample-day", "c3", 511.876),
    ("low-heat", None, 463.765),
    ("flat-price", None, 437.823),
    ("negative-price", None, 223.861),
    ("feed-in-above-buy", None, 233.555),
    ("winter", None, 324.328),
    ("spring-dst", None, 265.002),
    ("autumn-dst", None, 292.252),
]


def read_day(name):
    own = SAMPLE_DAY if name == "sample-day" else ROOT / f"tests/days/{name}.csv"
    return pd.read_csv(own if own.exists() else need_data(f"reference/bari/{name}.csv"))


def audit(day, schedule, strategy):
    """Assert Eqs. 3 to 28 on a plan's table, and return its cost."""
    s = {name: values.to_numpy() for name, values in schedule.items()}
    d = {name: values.to_numpy() for name, values in day.items()}
    p1, p2, b1, b2 = s["chp1.power_kw"], s["chp2.power_kw"], s["b1.heat_kw"], s["b2.heat_kw"]
    charge, discharge, energy = s["ess.charge_kw"], s["ess.discharge_kw"], s["ess.energy_kwh"]
    bought, sold, pv, wind = (
        s["grid.import_kw"],
        s["grid.export_kw"],
        s["pv.power_kw"],
        s["wind.power_kw"],
    )
    limits = [(p1, 105), (p2, 28), (b1, 20), (b2, 75), (charge, 44), (discharge, 48), (bought, 200)]
    limits += [(sold, 200), (pv, d["pv_kw"]), (wind, d["wind_kw"]), (energy - 28.2, 141 - 28.2)]
    assert all(((values >= -1e-9) & (values <= maximum + 1e-6)).all() for values, maximum in limits)
    assert np.minimum(charge, discharge).max() < 1e-4
    assert np.minimum(bought, sold).max() < 1e-4
    gain = 0.25 * (0.85 * charge - discharge / 0.85)
    assert energy == pytest.approx(112.8 + np.cumsum(gain), abs=1e-3)
    assert energy[-1] == pytest.approx(112.8, abs=1e-4)

    gas = p1 / (2.21e-7 * p1**3 - 7.47e-5 * p1**2 + 8.06e-3 * p1 + 3.707e-2)
    gas += p2 / (2.22e-6 * p2**3 - 3e-4 * p2**2 + 1.397e-2 * p2 + 3.905e-2)
    load = d["load1_kw"] + d["load2_kw"]
    assert p1 + p2 + discharge - charge + pv + wind + bought - sold == pytest.approx(load, abs=1e-4)
    assert (0.5 * gas + b1 + b2 >= d["heat_kw"] - 1e-4).all()
    if strategy == "c1":
        assert p1 + p2 == pytest.approx(0.8 * load, abs=1e-4)
    if strategy == "c2":
        assert 0.5 * gas == pytest.approx(0.8 * d["heat_kw"], abs=1e-4)
    if strategy == "c3":
        assert p1[44:76] == pytest.approx(105)

    fuel = gas * 0.51 / 9.6 + b1 * 0.17 / 3.9 / 0.825 + b2 * 0.32 / 5 / 0.882
    emissions = 0.0057 * (0.1404 * gas + 0.002 * (b1 + b2))
    return 0.25 * (fuel + emissions + bought * d["buy_price"] - sold * d["sell_price"]).sum()


@pytest.mark.parametrize(("name", "strategy", "reference"), REFERENCES)
def test_the_global_method_reaches_the_reference_and_its_bound_stays_below(
    name, strategy, reference
):
    day = read_day(name)
    plan = ems.plan(ems.load_site("bari"), day, strategy=strategy)
    assert (plan.status, plan.method, plan.steps) == ("optimal", "global", len(day))
    assert plan.total_cost == pytest.approx(audit(day, plan.schedule, strategy), abs=1e-3)
    assert plan.total_cost == pytest.approx(sum(plan.costs.values()))
    assert plan.lower_bound <= reference
    assert plan.lower_bound <= plan.total_cost <= reference * 1.0005
    assert plan.gap == pytest.approx(1 - plan.lower_bound / plan.total_cost)
    assert plan.gap <= 0.001


@pytest.mark.parametrize(("name", "strategy", "reference"), REFERENCES[:4])
def test_the_papers_method_comes_near_and_claims_no_bound(name, strategy, reference):
    day = read_day(name)
    plan = ems.plan(ems.load_site("bari"), day, strategy=strategy, method="paper")
    assert (plan.status, plan.lower_bound, plan.gap) == ("feasible", None, None)
    assert plan.total_cost == pytest.approx(audit(day, plan.schedule, strategy), abs=1e-3)
    assert plan.total_cost == pytest.approx(reference, rel=0.015)


@pytest.mark.parametrize("method", ["global", "paper"])
def test_following_the_heat_burns_the_gas_that_the_published_figures_imply(method):
    plan = ems.plan(ems.load_site("bari"), strategy="c2", method=method)
    assert round(plan.costs["chp_fuel"], 2) == 367.97


def test_the_same_input_gives_the_same_plan_whatever_was_solved_before():
    site, day = ems.load_site("bari"), read_day("flat-price")
    first = ems.plan(site, day)
    ems.plan(site, strategy="c1")
    assert ems.plan(site, day).schedule.equals(first.schedule)


def test_with_no_time_at_all_a_verified_plan_still_comes_back_with_its_true_gap():
    day = read_day("low-heat")
    plan = ems.plan(ems.load_site("bari"), day, time_limit=0.001)
    assert plan.status == "feasible"
    assert plan.total_cost == pytest.approx(audit(day, plan.schedule, None), abs=1e-3)
    assert plan.lower_bound <= 463.765 < plan.total_cost
    assert plan.gap > 0.001


def test_a_tighter_gap_is_met():
    plan = ems.plan(ems.load_site("bari"), read_day("negative-price"), gap=1e-5)
    assert plan.status == "optimal"
    assert plan.gap <= 1e-5


def test_a_changed_setting_is_never_answered_from_an_earlier_plan():
    before = ems.plan(ems.load_site("bari"))
    smaller = ems.plan(bari_with(chp1={"max_power_kw": 80}))
    better = ems.plan(bari_with(chp1={"electric_efficiency": 0.35}))
    assert smaller.schedule["chp1.power_kw"].max() == 80
    assert better.total_cost < before.total_cost < smaller.total_cost


@pytest.mark.parametrize(("date", "steps"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_days_with_a_clock_change_keep_local_windows(date, steps):
    plan = ems.plan(ems.load_site("bari"), date=pd.Timestamp(date).date(), strategy="c3")
    assert (plan.steps, plan.status) == (steps, "optimal")
    assert plan.schedule.index.is_unique
    assert (plan.schedule["chp1.power_kw"].between_time("11:00", "18:45") == 105).all()


def test_an_islanded_window_has_no_exchange():
    plan = ems.plan(ems.load_site("bari"), island="17:00-21:00")
    off_grid = plan.schedule.query("`grid.connected` == 0")
    assert [f"{moment:%H:%M}" for moment in off_grid.index[[0, -1]]] == ["17:00", "20:45"]
    assert not off_grid[["grid.import_kw", "grid.export_kw"]].any(axis=None)
    assert plan.status == "optimal"


@pytest.mark.parametrize(("series", "bus"), [("load1_kw", "ac"), ("heat_kw", "heat")])
@pytest.mark.parametrize("step", [10, 40, 47, 72, 82])
def test_a_marginal_price_is_what_a_little_more_demand_costs(series, bus, step):
    site, day = ems.load_site("bari"), read_day("sample-day")
    base = ems.plan(site, day, gap=1e-6)
    day.loc[step, series] += 0.2
    rise = (ems.plan(site, day, gap=1e-6).total_cost - base.total_cost) / (0.2 * 0.25)
    assert base.schedule[f"{bus}.marginal_price"].iloc[step] == pytest.approx(rise, abs=1e-3)
