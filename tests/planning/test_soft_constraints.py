from dataclasses import replace

import numpy as np
import pytest

import ems
from ems.planning.solve import solve
from tests.planning.sites import (
    BATTERY,
    BOILER,
    ENGINE,
    GRID,
    HEAT_LOAD,
    LOAD,
    PV,
    START,
    column,
    forecast,
    plan_of,
    request_for,
    small_site,
)
from tests.planning.test_bari import read_day

BASE = {"grid": GRID, "load": LOAD}


def kinds(plan):
    return [(each["subject"], each["kind"], round(each["amount"], 1)) for each in plan.violations]


def measured_at(energy_kwh, battery, **series):
    site = small_site(BASE | {"battery": BATTERY | battery})
    request = request_for(site, forecast(site, **series))
    return solve(replace(request, states={"battery": {"energy_kwh": energy_kwh}}))


@pytest.mark.parametrize("method", ["global", "paper"])
def test_a_shortage_is_told_in_words_and_the_rest_of_the_day_is_planned(method):
    day = read_day("sample-day")
    day.loc[71:73, "heat_kw"] = 341.84  # every source together gives 318.84 kW
    plan = ems.plan(ems.load_site("bari"), day, method=method)
    assert plan.status == "relaxed"
    assert plan.violations == [
        {
            "subject": "heat",
            "kind": "shortage",
            "start": "2025-07-15T17:45:00+02:00",
            "end": "2025-07-15T18:30:00+02:00",
            "amount": pytest.approx(23, abs=0.1),
            "unit": "kW",
            "message": "heat is 23 kW short from 17:45 to 18:30: every source is at its limit",
        }
    ]
    assert 511 < plan.total_cost < 521
    assert plan.schedule["b2.heat_kw"].max() == pytest.approx(75, abs=1e-3)
    assert np.flatnonzero(plan.schedule["heat.marginal_price"].isna()).tolist() == [71, 72, 73]


def test_strict_refuses_and_lists_the_violations():
    site = small_site({"boiler": BOILER, "office": HEAT_LOAD})
    plan = ems.plan(site, forecast(site, heat=[40, 60]), strict=True)
    assert (plan.status, plan.total_cost, len(plan.schedule)) == ("infeasible", None, 0)
    assert "heat is 10 kW short from 01:00 to 02:00" in plan.message
    assert ems.plan(site, forecast(site, heat=[40, 50]), strict=True).status == "optimal"


def test_an_unreachable_final_charge_is_approached_as_far_as_possible():
    plan = measured_at(5, {}, load=10, buy=[4.0, 4.0])
    assert column(plan, "battery.energy_kwh") == [25, 45]
    assert plan.message.startswith("battery ends 5 kWh under its target of 50 kWh at 02:00")
    assert kinds(measured_at(100, {}, load=10, buy=[0.1] * 2)) == [
        ("battery", "final_energy_over", 30)
    ]


def test_a_battery_just_under_its_minimum_is_brought_back_without_fuss():
    plan = measured_at(29.5, {"min_energy_kwh": 30}, load=10, buy=[0.5, 0.1])
    assert (plan.status, column(plan, "battery.energy_kwh")) == ("optimal", [30, 50])


def test_a_battery_far_under_its_minimum_charges_first():
    plan = measured_at(2, {"min_energy_kwh": 30}, load=10, buy=[0.5, 0.4, 0.1, 0.1])
    assert column(plan, "battery.energy_kwh")[:2] == [22, 30]
    assert kinds(plan) == [("battery", "low_charge", 8)]


def test_the_final_charge_is_violated_before_demand_and_the_minimum_charge_never_is():
    battery = BATTERY | {"min_energy_kwh": 25}
    plan = plan_of({"battery": battery, "load": LOAD}, load=[20, 20])
    assert column(plan, "battery.energy_kwh")[-1] == 25
    assert plan.schedule["ac.unserved_kw"].sum() == pytest.approx(15, abs=1e-2)
    assert [kind for _, kind, _ in kinds(plan)] == ["shortage", "final_energy_under"]
    assert "battery cannot give more" in plan.message


def test_a_strategy_is_violated_before_demand_and_after_the_final_charge():
    rule = {"kind": "fixed_output", "units": ["engine"], "output_kw": 10}
    devices = {"engine": ENGINE, "battery": BATTERY, "load": LOAD}
    site = small_site(devices, strategies={"low": {"rules": [rule]}})
    plan = ems.plan(site, forecast(site, load=[25, 45]), strategy="low")
    assert column(plan, "engine.power_kw") == [10, 25]
    assert kinds(plan) == [("engine", "strategy_over", 15), ("battery", "final_energy_under", 35)]


def test_a_surplus_that_nothing_can_take_is_reported():
    plan = plan_of({"pv": PV | {"curtailable": False}, "load": LOAD}, load=10, sun=[10, 25])
    assert kinds(plan) == [("ac", "surplus", 15)]


def test_self_discharge_at_the_minimum_with_nothing_to_charge_from_is_reported():
    battery = BATTERY | {"min_energy_kwh": 50, "self_discharge_per_h": 0.1}
    plan = plan_of({"battery": battery, "load": LOAD}, load=[0, 0])
    assert column(plan, "battery.energy_kwh") == [45, 40.5]
    assert kinds(plan)[0] == ("battery", "self_discharge", 9.5)


def test_the_papers_method_still_plans_where_rated_efficiencies_see_no_way():
    # At 10 kW the engine gives 20 kW of heat; at its rated efficiency it would give 8.
    curve = {"electric_efficiency": {"polynomial": [0.1, 0.01]}, "thermal_efficiency": 0.4}
    site = small_site(
        {"engine": ENGINE | curve | {"heat_bus": "heat"}, "load": LOAD, "office": HEAT_LOAD}
    )
    plan = ems.plan(site, forecast(site, load=[10, 10], heat=18), method="paper")
    assert (plan.status, column(plan, "heat.dumped_kw")) == ("feasible", [2, 2])


def test_in_a_plan_of_several_days_times_carry_their_date():
    site = small_site({"boiler": BOILER, "office": HEAT_LOAD})
    plan = ems.plan(site, forecast(site, START.replace(hour=23), heat=[55, 70]))
    assert "up to 20 kW short from 2026-01-12 23:00 to 2026-01-13 01:00" in plan.message
