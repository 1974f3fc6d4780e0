import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial import ConvexHull

from ems.errors import EmsError
from ems.studies.comparison.pareto import trace_front
from ems.studies.comparison.totals import Totals
from tests.studies.comparison.sites import TYPICAL_DAYS, write_site

# Diesel and the grid, the grid alone, the grid and biogas.
CORNERS = np.array([(33.6, 168), (48, 96), (69.6, 74.4)])


def front_of(plans, max_points=50, gap=0.0):
    """The search over a list of (cost, emissions), where a tie goes to the first."""

    def minimise(weights):
        mix = weights.get("cost", 0), weights.get("emissions", 0)
        cost, emissions = min(plans, key=lambda plan: np.dot(plan, mix))
        return Totals("optimal", cost, {}, emissions, None, 0, [], "")

    points = trace_front(minimise, ("cost", "emissions"), max_points, gap, lambda _: None)
    return [(point.first, point.second) for point in points]


def places(result):
    return np.array([(each["total_cost"], each["emissions_kg"]) for each in result.json["points"]])


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(0, 100)), min_size=1, max_size=25))
def test_every_corner_of_the_hull_is_found_and_no_point_is_beaten(plans):
    found = front_of(plans)
    low, high = np.min(plans, axis=0), 1000
    padded = [*plans, (low[0], high), (high, low[1]), (high, high)]
    corners = {padded[at] for at in ConvexHull(padded).vertices} & set(plans)
    assert corners <= set(found)
    assert found == sorted(set(found))
    for point in found:
        assert {plan for plan in plans if plan[0] <= point[0] and plan[1] <= point[1]} == {point}


def test_points_spread_whatever_the_units():
    angles = np.linspace(0, np.pi / 2, 2001)
    arc = list(zip(2e5 - 1e5 * np.cos(angles), 2 - np.sin(angles), strict=True))
    found = np.array(front_of(arc, max_points=9))
    steps = np.hypot(*(np.diff(found, axis=0) / (1e5, 1)).T)
    assert len(found) == 9
    assert steps.max() < 1.1 * steps.min()


def test_an_end_is_the_better_of_two_equal_plans():
    assert front_of([(1, 9), (9, 1), (1, 5), (5, 1)], max_points=2) == [(1, 5), (5, 1)]


def test_a_plan_in_a_hollow_of_the_front_is_not_found():
    assert front_of([(1, 9), (6, 6), (9, 1)]) == [(1, 9), (9, 1)]


def test_a_difference_within_the_gap_is_no_conflict():
    plans = [(1000, 90), (1000.5, 50)]
    assert front_of(plans, gap=0.001) == [(1000.5, 50)]
    assert front_of(plans, gap=0.0001) == plans


def test_no_plan_is_an_error():
    refusal = Totals("infeasible", None, {}, None, None, 0, [], "the limits cannot be kept")
    with pytest.raises(EmsError, match="minimises 1 × cost: the limits cannot be kept"):
        trace_front(lambda _: refusal, ("cost", "emissions"), 5, 0, lambda _: None)


def test_the_curve_of_a_day_with_its_files(ems, tmp_path):
    out, plot = tmp_path / "curve.csv", tmp_path / "curve.svg"
    site = write_site(tmp_path)
    result = ems("tradeoff", "--site", site, "--points=3", "--out", out, "--plot", plot)
    table = pd.read_csv(out)
    assert list(table) == ["total_cost", "emissions_kg", "primary_energy_kwh", "status"]
    assert table[["total_cost", "emissions_kg"]].to_numpy() == approx(CORNERS, rel=1e-4)
    assert "2 48.00 +42.9 96.00 -42.9 0.200 optimal" in " ".join(result.out.split())
    assert "Emissions (kg)" in plot.read_text()


def test_the_curve_of_a_year_in_the_order_asked_for(ems, tmp_path):
    site = write_site(tmp_path, forecast=TYPICAL_DAYS)
    result = ems("tradeoff", "--site", site, "--between=emissions,cost", "--points=3", "--json")
    rest = np.array([(12, 108), (24, 48), (45.6, 26.4)])
    assert list(result.json) == ["currency", "days_per_year", "between", "points"]
    assert places(result) == approx((300 * CORNERS + 65 * rest)[::-1], rel=1e-4)


def test_objectives_that_agree_are_said_to(ems, tmp_path):
    plot = tmp_path / "one.svg"
    result = ems("tradeoff", "--site", write_site(tmp_path), "--strategy=bought", "--plot", plot)
    assert result.status == 0
    assert "Cost and emissions do not conflict" in result.out
    assert "do not conflict" in plot.read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--between", "cost"], "two different objectives"),
        (["--between", "cost,cost"], "two different objectives"),
        (["--between", "cost,emission"], "did you mean 'emissions'"),
        (["--between", "cost,primary-energy"], "primary_energy_factor"),
        (["--points", "1"], "--points"),
        (["--out", "rest.csv"], "would overwrite an input"),
        (["--plot", "curve.doc"], ".png"),
    ],
)
def test_bad_input_is_refused_before_any_plan(ems, tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    result = ems("tradeoff", "--site", write_site(tmp_path, forecast=TYPICAL_DAYS), *options)
    assert (result.status, result.out) == (2, "")
    assert words in result.err
    assert "Minimising" not in result.err
