"""One rule at a time, on problems whose answer can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import ems
from tests.planning.sites import (
    BATTERY,
    BOILER,
    ENGINE,
    GRID,
    HEAT_LOAD,
    LOAD,
    PV,
    column,
    forecast,
    plan_of,
    small_site,
)

BASE = {"grid": GRID, "load": LOAD}
FOLLOW, FIXED = {"kind": "follow_load", "bus": "ac"}, {"kind": "fixed_output"}
TRADING = GRID | {"max_export_kw": 100, "sell_price": "sell"}


def test_an_engine_runs_when_it_beats_the_grid():
    plan = plan_of(BASE | {"engine": ENGINE}, load=50, buy=[0.08, 0.3])
    assert column(plan, "engine.power_kw") == [0, 40]
    assert plan.total_cost == pytest.approx(4 + 4 + 3)
    assert column(plan, "ac.marginal_price") == [0.08, 0.3]
    assert column(plan, "total.cost") == [4, 7]


def test_emissions_are_counted_and_priced():
    gas = {"price_per_unit": 0.5, "heating_value_kwh_per_unit": 10, "emission_kg_per_kwh": 0.2}
    site = small_site(BASE | {"engine": ENGINE}, fuels={"gas": gas}, emission_price_per_t=100)
    plan = ems.plan(site, forecast(site, load=10, buy=[0.13, 0.15]))
    assert column(plan, "engine.power_kw") == [0, 10]
    assert plan.emissions_kg == pytest.approx(4)
    assert plan.costs["emissions"] == pytest.approx(0.4)


def test_an_efficiency_table_is_met_at_its_points_and_is_level_beyond_them():
    engine = ENGINE | {"electric_efficiency": {"table": [[10, 0.2], [20, 0.3], [30, 0.32]]}}
    plan = plan_of({"engine": engine, "load": LOAD}, load=[5, 10, 20, 30, 40, 15])
    assert column(plan, "engine.fuel_kw")[:5] == [25, 50, 66.67, 93.75, 125]
    assert 15 / 0.3 < column(plan, "engine.fuel_kw")[5] < 15 / 0.2


def test_separate_heat_loads_have_their_own_sources_and_dump_their_own_excess():
    buses = {"ac": {"carrier": "electricity"}} | {
        name: {"carrier": "heat", "dump": True} for name in ("heat", "pool")
    }
    devices = BASE | {
        "engine": ENGINE | {"heat_bus": "heat", "thermal_efficiency": 0.4},
        "boiler": BOILER | {"bus": "pool"},
        "office": HEAT_LOAD,
        "swimmers": HEAT_LOAD | {"bus": "pool", "power_kw": 7},
    }
    site = small_site(devices, buses=buses)
    plan = ems.plan(site, forecast(site, load=40, heat=[10, 32], buy=0.3))
    assert column(plan, "heat.dumped_kw") == [22, 0]
    assert column(plan, "boiler.heat_kw") == [7, 7]
    assert column(plan, "pool.marginal_price") == [0.05, 0.05]


def test_the_battery_shifts_energy_with_its_losses():
    battery = BATTERY | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    plan = plan_of(BASE | {"battery": battery}, load=50, buy=[0.1, 0.3])
    assert column(plan, "battery.energy_kwh") == [68, 50]
    assert column(plan, "battery.discharge_kw") == [0, 14.4]


def test_ageing_lowers_the_capacity():
    plan = plan_of(BASE | {"battery": BATTERY | {"capacity_factor": 0.6}}, load=50, buy=[0.1, 0.3])
    assert column(plan, "battery.energy_kwh") == [60, 50]


def test_self_discharge_is_per_hour_whatever_the_step():
    battery = BATTERY | {"self_discharge_per_h": 0.1, "final_energy_kwh": 45}
    plan = plan_of(BASE | {"battery": battery}, step="15min", load=0, buy=[0.1] * 4)
    assert column(plan, "battery.energy_kwh") == [48.7, 47.43, 46.2, 45]
    assert plan.total_cost == pytest.approx(0, abs=1e-5)


def test_efficiencies_that_fall_with_power_spread_the_charge():
    falling = {"polynomial": [1.0, -0.01]}
    battery = BATTERY | {"charge_efficiency": falling, "discharge_efficiency": falling}
    charging = plan_of(
        BASE | {"battery": battery | {"final_energy_kwh": 68}}, load=0, buy=[0.1] * 2
    )
    assert column(charging, "battery.charge_kw") == [10, 10]
    draining = plan_of(
        BASE | {"battery": battery | {"final_energy_kwh": 0}}, load=30, buy=[0.1] * 2
    )
    assert column(draining, "battery.discharge_kw") == [20, 20]


@pytest.mark.parametrize("method", ["global", "paper"])
def test_nothing_flows_both_ways_even_when_it_would_pay(method):
    battery = BATTERY | {"charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    site = small_site({"grid": TRADING, "load": LOAD, "battery": battery})
    plan = ems.plan(site, forecast(site, load=5, buy=[-0.2] * 4, sell=0.1), method=method)
    table = plan.schedule
    assert not (table["grid.import_kw"] * table["grid.export_kw"]).any()
    assert not (table["battery.charge_kw"] * table["battery.discharge_kw"]).any()
    assert table["battery.charge_kw"].sum() * 0.64 == pytest.approx(
        table["battery.discharge_kw"].sum(), abs=1e-4
    )


def test_pv_is_curtailed_rather_than_sold_at_a_negative_price():
    series = {"load": 10, "sun": 30, "buy": 0.2, "sell": [-0.1, 0.1]}
    plan = plan_of({"grid": TRADING, "load": LOAD, "pv": PV}, **series)
    assert column(plan, "pv.power_kw") == [10, 30]
    assert column(plan, "pv.available_kw") == [30, 30]
    fixed = plan_of({"grid": TRADING, "load": LOAD, "pv": PV | {"curtailable": False}}, **series)
    assert column(fixed, "grid.export_kw") == [20, 20]


def test_limits_may_change_each_step_and_a_share_of_the_selling_price_is_kept():
    grid = TRADING | {"max_export_kw": "cap", "sell_price_factor": 0.5}
    plan = plan_of({"grid": grid, "pv": PV}, sun=30, buy=0.3, sell=0.2, cap=[5, 50])
    assert column(plan, "grid.export_kw") == [5, 30]
    assert plan.costs["electricity_sale"] == pytest.approx(-3.5)


def test_a_cost_of_zero_has_a_gap_too():
    plan = plan_of(
        {"grid": TRADING, "load": LOAD, "pv": PV}, load=10, sun=[0, 20], buy=0.1, sell=0.1
    )
    assert (plan.status, round(plan.total_cost, 5)) == ("optimal", 0)
    assert 0 <= plan.gap <= 1e-5


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (FOLLOW | {"share": 0.5}, [10, 15, 20, 25]),
        (FOLLOW | {"share": "share"}, [2, 6, 12, 20]),
        (FOLLOW | {"bus": "heat", "share": 0.4, "windows": ["03:00-01:00"]}, [10, 0, 0, 10]),
        (FIXED | {"windows": ["02:30-02:45"]}, [0, 0, 40, 0]),
        (FIXED | {"output_kw": 9, "windows": ["2026-01-12T01:00/2026-01-12T03:00"]}, [0, 9, 9, 0]),
    ],
)
def test_strategies_hold_for_their_units_shares_and_windows(rule, expected):
    engine = ENGINE | {"heat_bus": "heat", "thermal_efficiency": 0.4}
    devices = BASE | {"engine": engine, "boiler": BOILER, "office": HEAT_LOAD}
    site = small_site(devices, strategies={"s": {"rules": [rule | {"units": ["engine"]}]}})
    day = forecast(site, load=[20, 30, 40, 50], heat=20, buy=0.01, share=[0.1, 0.2, 0.3, 0.4])
    assert column(ems.plan(site, day, strategy="s"), "engine.power_kw") == expected


def test_wind_follows_the_turbines_curves():
    speeds = np.array([3.4, 8, 11, 14, 21, 26])
    first = [0, 33 * (8**3 - 3.5**3) / (11**3 - 3.5**3), 33, 33, 0, 0]
    second = [0, *(12 * (v**3 - 125) / (14**3 - 125) for v in (8, 11)), 12, 12, 0]
    assert ems.load_site("bari").devices["wind"].power_kw(speeds) == pytest.approx(
        np.add(first, second)
    )


def test_pv_from_the_weather_faces_the_sun_and_suffers_from_heat():
    site = ems.load_site("bari")

    def noon_kw(date, temperature_c):
        weather = pd.DataFrame(
            {"ghi_w_m2": 400.0, "temperature_c": temperature_c}, [pd.Timestamp(f"{date} 11:00Z")]
        )
        return site.devices["pv"].derive_series(weather, site.planning.step, site.location).iloc[0]

    # In June the tilt gains little, and modules in air of 12 °C are near their rated 25 °C.
    assert noon_kw("2026-06-21", 12) == pytest.approx(49.746 * 0.4 * 0.86, rel=0.05)
    assert noon_kw("2026-06-21", 32) / noon_kw("2026-06-21", 12) == pytest.approx(0.929, abs=0.003)
    assert noon_kw("2026-12-21", 12) > 1.4 * noon_kw("2026-06-21", 12)
