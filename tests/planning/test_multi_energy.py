"""Converters, thermal storage, DC buses and generators, on problems solvable by hand."""

import pytest

import ems
from tests.planning.sites import (
    BATTERY,
    BOILER,
    ENGINE,
    GRID,
    HEAT_LOAD,
    LOAD,
    column,
    forecast,
    plan_of,
    small_site,
)

BUSES = {
    "ac": {"carrier": "electricity"},
    "dc": {"carrier": "electricity"},
    "heat": {"carrier": "heat"},
    "cold": {"carrier": "cooling"},
}
COOLING_LOAD = {"kind": "load", "bus": "cold", "power_kw": "cool"}
CHILLER = {
    "kind": "converter",
    "input_bus": "ac",
    "output_bus": "cold",
    "max_output_kw": 60,
    "efficiency": 3,
}


def planned(devices, buses=None, options=None, tables=None, **series):
    site = small_site(devices, buses=BUSES | (buses or {}), **tables or {})
    return ems.plan(site, forecast(site, **series), **options or {})


def test_cooling_comes_from_electricity_or_from_heat_whichever_is_cheaper():
    absorber = CHILLER | {"input_bus": "heat", "efficiency": 0.8}
    devices = {
        "grid": GRID,
        "boiler": BOILER,
        "chiller": CHILLER,
        "absorber": absorber,
        "room": COOLING_LOAD,
    }
    plan = planned(devices, cool=24, buy=[0.15, 0.21])
    assert column(plan, "chiller.input_kw") == [8, 0]
    assert column(plan, "boiler.heat_kw") == [0, 30]
    assert plan.schedule["cold.marginal_price"].tolist() == pytest.approx([0.05, 0.0625])


def test_ice_is_made_when_power_is_cheap_and_may_end_in_a_range():
    tank = BATTERY | {"kind": "thermal_store", "bus": "cold", "max_energy_kwh": 65}
    devices = {"grid": GRID, "chiller": CHILLER, "tank": tank, "room": COOLING_LOAD}
    assert column(planned(devices, cool=30, buy=[0.1, 0.3]), "tank.energy_kwh") == [65, 50]
    devices["tank"] |= {"max_final_energy_kwh": 58}
    assert column(planned(devices, cool=30, buy=[-0.1, -0.2]), "tank.energy_kwh") == [38, 58]


@pytest.mark.parametrize("cooling_cop", [3, {"polynomial": [2.1, 0.1]}])
def test_a_heat_pump_never_heats_and_cools_in_one_step(cooling_cop):
    pump = {"kind": "heat_pump", "bus": "ac", "heat_bus": "heat", "cooling_bus": "cold"}
    pump |= {
        "max_heat_kw": 40,
        "min_heat_kw": 5,
        "max_cooling_kw": 40,
        "heating_cop": 4,
        "cooling_cop": cooling_cop,
    }
    devices = {
        "grid": GRID,
        "pump": pump,
        "boiler": BOILER,
        "office": HEAT_LOAD,
        "room": COOLING_LOAD,
    }
    plan = planned(devices, heat=[20, 20, 4], cool=[0, 9, 0], buy=0.1)
    assert column(plan, "pump.power_kw") == [5, 3, 0]
    assert column(plan, "boiler.heat_kw") == [0, 20, 4]


@pytest.mark.parametrize(
    ("setting", "heat_kw"),
    [({"thermal_efficiency": 0.3}, 12), ({"heat_loss": 0.15}, 14), ({"heat_to_power": 0.9}, 18)],
)
def test_the_three_ways_to_state_a_units_heat(setting, heat_kw):
    plan = plan_of({"engine": ENGINE | setting | {"heat_bus": "heat"}, "load": LOAD}, load=[20, 20])
    assert column(plan, "engine.heat_kw") == [heat_kw] * 2


def test_the_interlink_limits_and_taxes_the_flow_either_way():
    link = {
        "kind": "interlink",
        "ac_bus": "ac",
        "dc_bus": "dc",
        "max_power_kw": 18,
        "efficiency": 0.9,
    }
    sun = {"kind": "source", "bus": "dc", "max_power_kw": 50, "series": "sun"}
    devices = {
        "grid": GRID,
        "link": link,
        "sun": sun,
        "load": LOAD,
        "robot": LOAD | {"bus": "dc", "power_kw": 9},
    }
    plan = planned(devices, load=30, sun=[0, 50], buy=0.1)
    assert column(plan, "grid.import_kw") == [40, 12]
    assert column(plan, "sun.power_kw") == [0, 29]


def test_a_generator_with_a_quadratic_cost_meets_the_price_or_stays_off():
    generator = {"kind": "generator", "bus": "ac", "max_power_kw": 80, "min_power_kw": 5}
    generator |= {"cost_per_kwh": 0.1, "cost_per_kw2_h": 0.001, "cost_per_h": 1}
    plan = plan_of({"grid": GRID, "load": LOAD, "generator": generator}, load=90, buy=[0.15, 0.2])
    assert column(plan, "generator.power_kw") == [0, 50]
    assert plan.costs["generation"] == pytest.approx(2.5 + 5 + 1, abs=1e-3)


def test_islanded_demand_is_shed_and_surplus_spilled_only_at_their_prices():
    prices = {
        "islanded_shortage_price": 0.08,
        "islanded_surplus_price": 0.01,
        "revenue_per_kwh": 0.05,
    }
    buses = {"ac": {"carrier": "electricity"} | prices}
    devices = {"grid": GRID, "load": LOAD, "engine": ENGINE | {"min_power_kw": 10}}
    plan = planned(devices, buses, {"island": "01:00-04:00"}, load=[50, 50, 9, 2], buy=0.5)
    assert plan.status == "optimal"
    assert column(plan, "ac.shed_kw") == [0, 10, 0, 2]
    assert column(plan, "ac.spilled_kw") == [0, 0, 1, 0]
    assert plan.costs["shortage_and_surplus"] == pytest.approx(0.97, abs=1e-4)
    assert plan.costs["electricity_revenue"] == pytest.approx(-0.05 * 99, abs=1e-4)


def test_capital_is_an_annuity_and_maintenance_follows_the_energy():
    engine = ENGINE | {"investment": 87_600, "life_years": 10, "maintenance_cost_per_kwh": 0.02}
    plan = planned({"engine": engine, "load": LOAD}, tables={"interest_rate": 0.06}, load=[10, 30])
    assert plan.costs["capital"] == pytest.approx(2 * 10 * 0.135868, abs=1e-4)
    assert plan.costs["maintenance"] == pytest.approx(0.8)
    assert planned({"engine": engine, "load": LOAD}, load=[0, 0]).costs["capital"] == pytest.approx(
        2
    )


FACTORS = {"emission_kg_per_kwh": [0.5, 0.3], "primary_energy_factor": [1.9, 2.1]}


@pytest.mark.parametrize(
    ("objective", "engine_kw", "minimum"),
    [("cost", [0, 0], 1.0), ("emissions", [10, 0], 7.0), ("primary-energy", [0, 10], 39.0)],
)
def test_each_objective_has_its_own_optimum_and_bound(objective, engine_kw, minimum):
    gas = {"price_per_unit": 0.05, "heating_value_kwh_per_unit": 1, "emission_kg_per_kwh": 0.2}
    devices = {"grid": GRID | {key: key for key in FACTORS}, "load": LOAD, "engine": ENGINE}
    plan = planned(
        devices,
        None,
        {"objective": objective},
        {"fuels": {"gas": gas}},
        load=10,
        buy=0.05,
        **FACTORS,
    )
    assert column(plan, "engine.power_kw") == engine_kw
    assert (plan.status, plan.objective) == ("optimal", objective)
    assert plan.lower_bound == pytest.approx(minimum, abs=1e-3)
    assert plan.total_cost == pytest.approx(sum(plan.costs.values()))


def test_among_equally_clean_plans_the_cheapest_is_taken():
    devices = {"grid": GRID | {"emission_kg_per_kwh": 0.4}, "load": LOAD, "battery": BATTERY}
    plan = planned(devices, None, {"objective": "emissions"}, load=30, buy=[0.1, 0.3])
    assert column(plan, "grid.import_kw") == [50, 10]


def test_an_objective_needs_the_grids_factor():
    with pytest.raises(ems.InputError, match=r"devices\.grid\.emission_kg_per_kwh: is needed"):
        planned(
            {"grid": GRID, "load": LOAD}, None, {"objective": "emissions"}, load=[1, 1], buy=0.1
        )


def test_a_case_leaves_devices_out_and_changes_settings():
    case = {"without": ["battery"], "changes": {"devices": {"engine": {"max_power_kw": 7}}}}
    devices = {
        "grid": GRID,
        "load": LOAD,
        "engine": ENGINE,
        "battery": BATTERY | {"investment": 1e5},
    }
    plan = planned(
        devices, None, {"strategy": "old"}, {"strategies": {"old": case}}, load=[30, 30], buy=0.5
    )
    assert column(plan, "engine.power_kw") == [7, 7]
    assert "capital" not in plan.costs
    assert plan.schedule.filter(like="battery").empty


def test_following_a_load_may_be_clipped_and_net_of_the_sun():
    rule = {"kind": "follow_load", "units": ["engine"], "bus": "ac", "share": 1}
    rule |= {"less": ["sun"], "min_kw": 10, "max_kw": 35}
    sun = {"kind": "source", "bus": "ac", "max_power_kw": 50, "series": "sun"}
    devices = {"grid": GRID, "load": LOAD, "engine": ENGINE, "sun": sun}
    tables = {"strategies": {"s": {"rules": [rule]}}}
    plan = planned(devices, None, {"strategy": "s"}, tables, load=50, sun=[0, 30, 45], buy=0.01)
    assert column(plan, "engine.power_kw") == [35, 20, 0]
