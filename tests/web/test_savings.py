"""Today's cost and saving, against sums done by hand.

The engine's kWh costs 0.2 in gas and gives 1 kWh of heat. The boiler's costs 0.1.
"""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from ems.operations.views.flows import by_device
from ems.operations.views.quarter_hours import STEP, Step
from ems.operations.views.savings import Savings
from ems.site.schema import Site

NOON = datetime(2026, 6, 10, 12, tzinfo=UTC)
BATTERY = {
    "kind": "battery",
    "bus": "ac",
    "capacity_kwh": 100,
    "initial_energy_kwh": 0,
    "max_charge_kw": 40,
    "max_discharge_kw": 40,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
}


def site(objective="cost", **more):
    chp = {"kind": "chp", "bus": "ac", "heat_bus": "heat", "fuel": "gas", "max_power_kw": 50}
    boiler = {"kind": "boiler", "bus": "heat", "fuel": "gas", "max_heat_kw": 100}
    grid = {"kind": "grid", "bus": "ac", "max_import_kw": 500, "max_export_kw": 500}
    devices = {
        "chp": chp
        | {"electric_efficiency": 0.4, "heat_to_power": 1, "min_power_kw": 10, "start_cost": 3},
        "boiler": boiler | {"efficiency": 0.8},
        "grid": grid | {"buy_price": "price"},
        "load": {"kind": "load", "bus": "ac", "power_kw": "load_kw"},
        "heating": {"kind": "load", "bus": "heat", "power_kw": "heat_kw"},
    }
    return Site(
        format=1,
        name="sums",
        timezone="UTC",
        buses={"ac": {"carrier": "electricity"}, "heat": {"carrier": "heat", "dump": True}},
        fuels={"gas": {"unit": "kWh", "price_per_unit": 0.08, "heating_value_kwh_per_unit": 1}},
        devices=devices | more,
        planning={"objective": objective},
    )


def step(site, number, *, chp=0, grid=None, heat=40, planned=None, **more):
    measured = {
        "chp.power_kw": chp,
        "boiler.heat_kw": heat - chp,
        "grid.power_kw": 100 - chp if grid is None else grid,
        "load.power_kw": 100,
        "heating.power_kw": heat,
    }
    measured |= {f"ess.{quantity}": value for quantity, value in more.items()}
    return Step(NOON + number * STEP, by_device(site, measured), planned or {}, {"price": 0.05})


def result(site, *steps):
    savings = Savings(site)
    for each in steps:
        savings.add(each)
    return savings.result()


def test_a_plant_that_follows_the_heat_saves_nothing():
    today = result(plant := site(), *(step(plant, n, chp=40) for n in range(4)))
    assert today["cost"] == pytest.approx(40 * 0.2 + 60 * 0.05)
    assert today["saving"] == pytest.approx(0, abs=1e-4)


def test_the_rule_gets_the_same_unmetered_demand_and_pays_for_its_start():
    today = result(plant := site(), *(step(plant, n, grid=110) for n in range(4)))
    assert today["cost"] == pytest.approx(40 * 0.1 + 110 * 0.05)
    assert today["baseline_cost"] == pytest.approx(3 + 40 * 0.2 + 70 * 0.05)
    assert today["saving"] == pytest.approx(5)


def test_energy_bought_into_storage_is_no_loss_and_without_a_value_the_saving_is_not_known():
    def charging(plant):
        value = {"ess.energy_value_per_kwh": 0.05}
        flows = {"chp": 40, "grid": 100, "power_kw": -40, "planned": value}
        return [step(plant, n, soc_percent=5 + 10 * n, **flows) for n in range(4)]

    today = result(plant := site(ess=BATTERY), *charging(plant))
    assert today["cost"] - today["baseline_cost"] == pytest.approx(40 * 0.05)
    assert today["saving"] == pytest.approx(0, abs=1e-4)
    today = result(plant := site("emissions", ess=BATTERY), *charging(plant))
    assert (today["cost"], today["saving"]) == (pytest.approx(13), None)
    assert "no value in money" in today["why_unknown"]


def test_steps_that_lack_a_measurement_a_price_or_most_of_their_time_do_not_count():
    whole = step(plant := site(), 0, chp=40)
    blind = replace(step(plant, 1), measured=whole.measured | {"heating": {}})
    spoilt = blind, replace(step(plant, 2), series={}), replace(step(plant, 3), is_whole=False)
    today = result(plant, whole, *spoilt, step(plant, 4, chp=40))
    assert (today["measured_hours"], today["cost"]) == (0.5, pytest.approx(5.5))
    today = result(plant, blind)
    assert (today["cost"], today["saving"]) == (None, None)
    assert today["why_unknown"] == "heating: not measured"


def test_no_saving_is_claimed_where_demand_goes_unserved():
    today = result(plant := site(), step(plant, 0, chp=50, heat=190))
    assert today["saving"] is None
    assert "would have left 10 kWh unserved" in today["why_unknown"]
    cold = step(plant, 0)
    today = result(plant, replace(cold, measured=cold.measured | {"boiler": {"heat_kw": 0.0}}))
    assert today["saving"] is None
    assert today["why_unknown"] == "10 kWh of the demand had no measured supply"
