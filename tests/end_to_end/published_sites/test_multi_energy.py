"""Both seasons against Li and Xu's equations and tables, written out here a second time."""

from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

import ems
from tests.end_to_end.published_sites.pages import number, table_under

SEASONS, MODES = ("summer", "winter"), ("On the grid", "Islanded")
CASES = ("case1", "case2-heat", "case2-power", "case3")
# Tables 1 and 2. Store: efficiency, decay, kW, least and most kWh, maintenance.
STORES = {
    "battery": (0.90, 0.001, 37.5, 0.2 * 150, 0.8 * 150, 0.0073),
    "heat_tank": (0.87, 0.01, 45, 0, 0.9 * 160, 0.0012),
    "ice_tank": (0.85, 0.01, 40, 0, 0.9 * 120, 0.0014),
}
# Electric power: least, most, start, stop, maintenance. No ramp binds in an hour.
UNITS = {
    "mt.power_kw": (15, 65, 1.94, 1.82, 0.0990),
    "fc.power_kw": (0, 40, 2.21, 2.05, 0.0841),
    "electric_boiler.input_kw": (0, 50, 1.23, 1.14, 0.0089),
    "chiller.input_kw": (0, 41, 1.32, 1.15, 0.0104),
}
# Table 3: the carrier, the COP of the exhaust, and the prices of supply, shortage and surplus.
THERMAL = {"summer": ("cooling", 2, 0.2, 0.12, 0.10), "winter": ("heat", 1.2, 0.3, 0.20, 0.15)}
GAS_PER_KWH = 2.70 / 9.78
TOLERANCE = 1e-3


@cache
def planned(season, mode, case):
    island = ["00:00-24:00"] if mode == "Islanded" else []
    site = ems.load_site(f"multi-energy-{season}")
    return ems.plan(site, strategy=case, island=island, gap=0.003)


def day_of(season):
    return pd.read_csv(ems.load_site(f"multi-energy-{season}").forecast.sample_day)


def columns_of(plan):
    """A device that the case lacks gives nothing."""
    columns = {name: column.to_numpy() for name, column in plan.schedule.items()}
    return defaultdict(lambda: np.zeros(24), columns)


def within(values, minimum, maximum):
    return bool(np.all((values >= minimum - TOLERANCE) & (values <= maximum + TOLERANCE)))


def turbine_efficiency(kw):
    return 2.767e-7 * kw**3 - 7.337e-5 * kw**2 + 6.385e-3 * kw + 0.107


def recovered_kw(season, turbine_kw):
    efficiency = turbine_efficiency(turbine_kw)
    return 0.85 * THERMAL[season][1] * turbine_kw * (1 - efficiency - 0.15) / efficiency


def audit_units(x):
    """Eqs. 10 to 13 and 19."""
    mt, fc = x["mt.power_kw"], x["fc.power_kw"]
    fuel_kw = (
        mt / turbine_efficiency(mt) + fc / (0.674 - 0.0023 * fc) + x["gas_boiler.heat_kw"] / 0.85
    )
    cost = GAS_PER_KWH * fuel_kw.sum()
    for name, (minimum, maximum, start, stop, maintenance) in UNITS.items():
        on = x[name] > TOLERANCE
        assert within(x[name], minimum * on, maximum), name
        change = np.diff(on * 1, prepend=0)
        cost += start * sum(change > 0) + stop * sum(change < 0) + maintenance * x[name].sum()
    return cost


def audit_stores(x):
    """Eqs. 4, 11 and 23 to 27. Each store starts at its least energy."""
    cost = 0
    for name in (name for name in STORES if f"{name}.energy_kwh" in x):
        efficiency, decay, max_kw, minimum, maximum, maintenance = STORES[name]
        charge, discharge = x[f"{name}.charge_kw"], x[f"{name}.discharge_kw"]
        assert within(np.array([charge, discharge]), 0, max_kw), name
        assert within(np.minimum(charge, discharge), 0, 0), name
        energy = minimum
        for gain in charge * efficiency - discharge / efficiency:
            energy = (1 - decay) * energy + gain
            assert within(energy, minimum, maximum), name
        assert within(energy, minimum, minimum), name
        cost += maintenance * (charge + discharge).sum()
    return cost


def audit_power(x, day, mode):
    """Eqs. 14, 16, 22, 29 and 31."""
    bought, sold = x["grid.import_kw"], x["grid.export_kw"]
    supply = day.wind_kw + day.pv_kw + x["mt.power_kw"] + x["fc.power_kw"] + bought - sold
    supply += x["battery.discharge_kw"] - x["battery.charge_kw"]
    excess = supply - day.load_kw - x["electric_boiler.input_kw"] - x["chiller.input_kw"]
    assert within(np.minimum(bought, sold), 0, 0)
    assert within(bought + sold if mode == "Islanded" else excess, 0, 0)
    deviation = 1.5 * np.maximum(-excess, 0) + 0.9 * np.maximum(excess, 0)
    exchange = day.buy_price * bought - day.sell_price * sold
    return (deviation + exchange + 0.0145 * day.wind_kw + 0.0133 * day.pv_kw).sum()


def audit_thermal(x, day, season, mode, case):
    """Eqs. 2, 3, 5, 6, 15, 17, 18, 29, 30, 32 and 33."""
    carrier, _, price, shortage_price, surplus_price = THERMAL[season]
    demand = day[f"{carrier}_kw"]
    supply = recovered_kw(season, x["mt.power_kw"]) * (case != "case1")
    supply += x["gas_boiler.heat_kw"] * (2 if season == "summer" else 1)
    supply += 0.85 * x["electric_boiler.input_kw"] + 3.5 * x["chiller.input_kw"]
    for tank in ("heat_tank", "ice_tank"):
        supply += x[f"{tank}.discharge_kw"] - x[f"{tank}.charge_kw"]
    shortage, surplus = np.maximum(demand - supply, 0), np.maximum(supply - demand, 0)
    if mode == "On the grid":
        assert within(shortage, 0, 0)
        assert case == "case2-power" or within(surplus, 0, 0)
        surplus_price = 0
    return (shortage_price * shortage + surplus_price * surplus - price * (demand - shortage)).sum()


@pytest.mark.parametrize(("season", "mode", "case"), list(product(SEASONS, MODES, CASES)))
def test_the_plan_keeps_the_papers_equations_and_costs_what_they_say(season, mode, case):
    plan, day = planned(season, mode, case), day_of(season)
    assert (plan.status, plan.steps) == ("optimal", 24)
    x = columns_of(plan)
    cost = audit_units(x) + audit_stores(x) + audit_power(x, day, mode)
    cost += audit_thermal(x, day, season, mode, case)
    assert cost + plan.costs["capital"] == pytest.approx(plan.total_cost, abs=0.01)


@pytest.mark.parametrize(
    ("season", "case", "capital"),
    [
        ("summer", "case3", 635.63),
        ("winter", "case3", 642.47),
        *((season, case, 671.59) for season in SEASONS for case in CASES[:3]),
    ],
)
def test_the_daily_capital_cost_is_the_papers(season, case, capital):
    assert round(planned(season, "On the grid", case).costs["capital"], 2) == capital


@pytest.mark.parametrize(("season", "mode"), list(product(SEASONS, MODES)))
def test_in_case_2_the_turbine_follows_its_load_as_far_as_it_can(season, mode):
    day = day_of(season)
    net_kw = day.load_kw - day.pv_kw - day.wind_kw
    follows_power = columns_of(planned(season, mode, "case2-power"))["mt.power_kw"]
    assert within(follows_power - net_kw.clip(0, 65) * (net_kw >= 15), 0, 0)

    demand_kw = day[f"{THERMAL[season][0]}_kw"]
    min_kw, max_kw = recovered_kw(season, 15), recovered_kw(season, 65)
    follows_heat = columns_of(planned(season, mode, "case2-heat"))["mt.power_kw"]
    wanted_kw = demand_kw.clip(0, max_kw) * (demand_kw >= min_kw)
    assert recovered_kw(season, follows_heat) == pytest.approx(wanted_kw.to_numpy(), abs=0.1)


@pytest.mark.parametrize(("season", "mode"), list(product(SEASONS, MODES)))
def test_the_page_has_these_costs(season, mode):
    row = table_under("multi-energy.md", f"{mode}, {season}")["Net cost"]
    costs = [planned(season, mode, case).total_cost for case in CASES]
    assert costs == pytest.approx([number(cell.split()[0]) for cell in row], rel=0.004)


@pytest.mark.parametrize(("season", "mode"), list(product(SEASONS, MODES)))
def test_the_order_is_the_papers_but_for_the_priced_surplus_of_cooling(season, mode):
    cases = ("case1", "case2-power" if mode == "Islanded" else "case2-heat", "case3")
    separate, following, coordinated = (planned(season, mode, case) for case in cases)
    following_cost = following.total_cost
    if (season, mode) == ("summer", "Islanded"):
        assert following_cost > separate.total_cost
        surplus_kwh = following.schedule["cooling.spilled_kw"].sum()
        assert surplus_kwh == pytest.approx(1981, abs=1)
        following_cost -= 0.10 * surplus_kwh
    assert separate.total_cost > following_cost > coordinated.total_cost
