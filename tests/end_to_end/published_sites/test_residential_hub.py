"""The hub against the equations of Di Somma et al., and the figures on its page."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ems
from ems.site.point_list import load_points
from tests.end_to_end.published_sites.hub_reference import (
    GAS_KWH_PER_M3,
    KWH_PER_TOE,
    PRICES,
    STORES,
    minimum,
)
from tests.end_to_end.published_sites.pages import number, table_under

PAGE = "residential-hub.md"
DAYS_PER_YEAR = {"spring": 91, "summer": 92, "fall": 92, "winter": 90}
# Tables II and III: € and toe.
TRADITIONAL = {
    "spring": (164.82, 0.1086),
    "summer": (306.66, 0.1942),
    "fall": (313.80, 0.2428),
    "winter": (438.56, 0.3577),
}
CASES = [(season, goal) for season in DAYS_PER_YEAR for goal in ("cost", "primary-energy")]
CASES += [("summer", "emissions")]  # the heat pump alternates between hot water and cooling
FIGURES = {
    "cost": "total_cost",
    "primary-energy": "primary_energy_kwh",
    "emissions": "emissions_kg",
}
GAP = 0.0011
TOLERANCE_KW = 1e-4


@cache
def hub():
    return ems.load_site("residential-hub")


@cache
def day(season):
    return pd.read_csv(next(d.path for d in hub().forecast.typical_days if d.name == season))


@cache
def planned(season, objective="cost", strategy=None):
    return ems.plan(hub(), day(season), objective=objective, strategy=strategy)


def same(left, right):
    np.testing.assert_allclose(left, right, atol=TOLERANCE_KW)


def is_off_or_between(kw, lowest, highest):
    return np.all((kw < TOLERANCE_KW) | (kw.round(4) >= lowest) & (kw.round(4) <= highest))


def test_the_site_has_the_papers_year_and_points_for_every_device():
    assert {d.name: d.days_per_year for d in hub().forecast.typical_days} == DAYS_PER_YEAR
    assert {point.name.split(".")[0] for point in load_points(hub())} >= set(hub().devices)


@pytest.mark.parametrize("season", DAYS_PER_YEAR)
def test_the_demands_are_those_that_the_traditional_supply_implies(season):
    plan = planned(season, strategy="traditional")
    assert plan.total_cost == approx(TRADITIONAL[season][0], abs=0.01)
    assert plan.primary_energy_kwh / KWH_PER_TOE == approx(TRADITIONAL[season][1], abs=1e-5)
    bought = plan.schedule[["boiler.fuel_kw", "grid.import_kw"]].sum() / [GAS_KWH_PER_M3, 1]
    demands = day(season)[["heat_kw", "electricity_kw", "cooling_kw"]].sum()
    shown = [number(cell) for cell in table_under(PAGE, "Demands")[season]]
    assert shown == approx([DAYS_PER_YEAR[season], *bought, *demands], rel=0.002)


@pytest.mark.parametrize(("season", "objective"), CASES)
def test_a_plan_keeps_to_the_papers_equations(season, objective):
    plan, given = planned(season, objective), day(season)
    x = {name: column.to_numpy() for name, column in plan.schedule.items()}
    stored = {}
    for name, (lowest, first, highest, efficiency, loss) in STORES.items():  # Eqs. 20 to 27
        into, out, energy = (x[f"{name}.{q}"] for q in ("charge_kw", "discharge_kw", "energy_kwh"))
        same(energy, np.r_[first, energy[:-1]] * (1 - loss) + into * efficiency - out / efficiency)
        same(energy[-1], first)
        same(np.minimum(into, out), 0)
        same(energy, energy.clip(lowest, highest))
        stored[name] = into - out

    chp, boiler, grid = x["chp.power_kw"], x["boiler.heat_kw"], x["grid.import_kw"]
    heat, cooling = x["heat_pump.heat_kw"], x["heat_pump.cooling_kw"]
    assert is_off_or_between(chp, 10, 20)  # Eq. 10
    assert is_off_or_between(heat, 14, 140)  # Eq. 16
    assert is_off_or_between(cooling, 12, 120)  # Eq. 17
    same(np.minimum(heat, cooling), 0)  # Eq. 15
    pv, sun, absorbed = x["pv.power_kw"], x["collectors.power_kw"], x["chiller.output_kw"]
    same(pv, pv.clip(0, given.pv_kw))
    same(sun, sun.clip(0, given.solar_heat_kw))
    to_users = chp * 0.48 / 0.34 + boiler + sun - absorbed / 0.8  # Eqs. 8, 9, 12, 18 and 19
    assert to_users.min() > -TOLERANCE_KW
    same(grid + chp + pv - heat / 3.5 - cooling / 3 - stored["battery"], given.electricity_kw)
    same(to_users + heat - stored["heat_store"], given.heat_kw)
    same(absorbed + cooling - stored["cold_store"], given.cooling_kw)

    bought = (chp / 0.34 + boiler / 0.9).sum() / GAS_KWH_PER_M3, grid.sum()  # Eqs. 1, 2 and 6
    totals = [plan.total_cost, plan.primary_energy_kwh, plan.emissions_kg]
    assert totals == approx([np.dot(bought, prices) for prices in PRICES.values()], rel=1e-5)


@pytest.mark.parametrize(("season", "objective"), CASES)
def test_a_plan_is_as_good_as_a_separate_programs(season, objective):
    plan, optimum = planned(season, objective), minimum(day(season), {objective: 1})
    assert plan.status == "optimal"
    assert getattr(plan, FIGURES[objective]) == approx(optimum, rel=GAP)
    assert plan.lower_bound <= optimum * (1 + 1e-5)


@pytest.mark.parametrize(
    ("heading", "figure", "unit", "minimised_in"),
    [("Cost", "total_cost", 1, 1), ("Primary energy", "primary_energy_kwh", KWH_PER_TOE, 2)],
)
def test_the_pages_tables(heading, figure, unit, minimised_in):
    table = table_under(PAGE, heading)
    columns = [("cost", "traditional"), ("cost",), ("primary-energy",)]
    for at, options in enumerate(columns):
        ours = {
            season: getattr(planned(season, *options), figure) / unit for season in DAYS_PER_YEAR
        }
        ours["The year"] = sum(ours[season] * days for season, days in DAYS_PER_YEAR.items())
        # The gap bounds only what is minimised.
        share = 2 * GAP if at in (0, minimised_in) else 0.02
        assert {row: number(table[row][2 * at]) for row in table} == approx(ours, rel=share)


def test_the_pages_curve_is_the_front():
    rows = table_under(PAGE, "The trade-off").values()
    points = np.array([(number(cost), number(kwh)) for cost, kwh, _ in rows])
    rates = [(right[0] - left[0]) / (left[1] - right[1]) for left, right in pairwise(points)]
    assert rates == approx([number(rate) for *_, rate in rows if rate], rel=0.02, abs=0.006)
    for rate in (rates[0], rates[len(rates) // 2]):
        weights = {"cost": 1, "primary-energy": rate}
        optimum = sum(
            minimum(day(season), weights) * days for season, days in DAYS_PER_YEAR.items()
        )
        assert min(points @ (1, rate)) == approx(optimum, rel=GAP)


def test_the_pages_least_emissions():
    plans = {season: planned(season, "emissions") for season in DAYS_PER_YEAR}
    tonnes = sum(plans[season].emissions_kg * days for season, days in DAYS_PER_YEAR.items()) / 1000
    assert tonnes == approx(72.8, rel=2 * GAP)
    same([plan.schedule["chp.power_kw"].max() for plan in plans.values()], 0)


def test_the_heat_pump_changes_mode_in_a_clean_summer():
    schedule = planned("summer", "emissions").schedule
    assert schedule[["heat_pump.heat_kw", "heat_pump.cooling_kw"]].max().min() >= 12
