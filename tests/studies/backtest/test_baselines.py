import pytest

from ems.studies.backtest.policies import BASELINES
from tests.studies.backtest.small import (
    BATTERY,
    HEAD,
    at,
    data,
    history_of,
    points,
    site_in,
    totals,
    with_grid,
)

HEATED = HEAD.replace(
    "\n[devices.grid]",
    'buses.heat = { carrier = "heat", dump = true }\n'
    'fuels.gas = { unit = "kWh", price_per_unit = 0.09, heating_value_kwh_per_unit = 1 }\n'
    "\n[devices.grid]",
)
ENGINE = """
[devices.chp]
kind = "chp"
bus = "ac"
heat_bus = "heat"
fuel = "gas"
max_power_kw = 20
min_power_kw = 10
electric_efficiency = 0.3
thermal_efficiency = 0.5
start_cost = %s

[devices.boiler]
kind = "boiler"
bus = "heat"
fuel = "gas"
max_heat_kw = 60
efficiency = 0.9

[devices.rooms]
kind = "load"
bus = "heat"
power_kw = %s
"""


@pytest.mark.parametrize(
    ("text", "runs"),
    [
        (HEAD, {"self-consumption", "price-rule"}),
        (HEAD + BATTERY, {"no-storage", "self-consumption", "price-rule"}),
        (HEATED + ENGINE % (0, 40), {"heat-led", "electric-led", "price-rule"}),
    ],
    ids=["plain", "battery", "engine"],
)
def test_only_the_rules_that_differ_on_a_site_are_run(tmp_path, text, runs):
    assert {each.as_run_on(site_in(tmp_path, text)).name for each in BASELINES} == runs


def test_without_storage_the_battery_rests(tmp_path):
    history = history_of(site_in(tmp_path), data("01-14", "01-15"), "01-14", "01-14 02:00")
    assert set(points(history, "no-storage")["ess.soc_percent"]) == {50}
    assert set(points(history, "self-consumption")["ess.power_kw"]) == {10, 8}


# A kWh from the engine costs 0.30, or 0.13 with its heat.
@pytest.mark.parametrize(
    ("price", "heat_kw", "start_cost", "runs"),
    [
        (0.2, 40, 0, True),
        (0.1, 40, 0, False),
        (0.2, 0, 0, False),
        (0.2, 40, 8, False),
        (0.4, 0, 6, True),
    ],
)
def test_the_price_rule_runs_an_engine_that_pays(tmp_path, price, heat_kw, start_cost, runs):
    site = site_in(tmp_path, HEATED + ENGINE % (start_cost, heat_kw))
    history = history_of(site, data("01-14", "01-15").assign(price=price), "01-14", "01-14 02:00")
    assert points(history, "price-rule")["chp.power_kw"].iloc[-1] == pytest.approx(20 * runs)


def test_the_price_rule_charges_when_power_is_cheap_and_discharges_when_it_is_dear(tmp_path):
    history = history_of(site_in(tmp_path), data("01-10", "01-15"), "01-14 12:00", "01-14 23:00")
    kw = points(history, "price-rule")["ess.power_kw"].to_numpy()
    assert (kw[:5].sum(), kw[5:].sum()) == pytest.approx((-20 / 0.9, 40 * 0.9), abs=1e-3)


def test_the_price_rule_shaves_the_peak_and_does_not_raise_it_to_charge(tmp_path):
    frame = data("01-01", "01-15").assign(load_kw=30.0)
    frame.loc[frame.index.tz_convert("Europe/Rome").hour == 14, "load_kw"] = 45.0
    site = site_in(tmp_path, with_grid("demand_charge = { price_per_kw = 15 }") + BATTERY)
    history = history_of(site, frame, "01-14 08:00", "01-14 18:00")
    run = points(history, "price-rule")
    assert run["grid.power_kw"].max() == pytest.approx(35)
    assert run["ess.power_kw"].min() == pytest.approx(-5)


def test_what_is_bought_while_an_engine_starts_is_made_up_for_within_the_interval(tmp_path):
    text = with_grid("demand_charge = { price_per_kw = 15, expected_peak_kw = 15 }", HEATED)
    site = site_in(tmp_path, text + ENGINE % (0, 0))
    frame = data("01-14", "01-15").assign(load_kw=30.0)
    result = totals(history_of(site, frame, "01-14", "01-14 01:00"), "price-rule")
    assert result["peak_kw"] == pytest.approx(15, abs=0.05)


def test_a_load_far_above_the_supply_is_never_free(tmp_path):
    frame = data("01-14", "01-15").assign(load_kw=1000.0)
    for setting, item, per_kwh in (
        ('islanded = ["00:00-24:00"]', "unserved_energy", 1000 * 10 * 0.1),
        ("", "limit_breaches", 900 * 2 * 0.1),
    ):
        history = history_of(site_in(tmp_path, with_grid(setting)), frame, "01-14", "01-14 01:00")
        assert totals(history, "self-consumption")["costs"][item] == pytest.approx(per_kwh)


def test_a_rule_exports_up_to_a_limit_that_is_a_series(tmp_path):
    sun = '[devices.pv]\nkind = "pv"\nbus = "ac"\nmax_power_kw = 50\nseries = "pv_kw"\n'
    site = site_in(tmp_path, HEAD.replace("max_export_kw = 100", 'max_export_kw = "out_kw"') + sun)
    frame = data("01-14", "01-15").assign(load_kw=10.0, pv_kw=50.0, out_kw=5.0)
    frame.loc[at("01-14 01:00"), "out_kw"] = 15.0
    run = points(history_of(site, frame, "01-14", "01-14 02:00"), "self-consumption")
    assert run["grid.power_kw"].tolist() == [-5, -15]
