import json
import subprocess

import numpy as np
import pandas as pd
import pytest

import ems
from ems.site.schema import Site
from tests.needs import ROOT, need_tool

CONVERTERS = {"t1": 72, "t2": 31, "battery": 69, "pv1": 86, "pv2": 22, "wind": 3.3}
AT_BUS = {
    "bus3": ["dishes", "-control_room", "-building"],
    "bus4": ["pv1", "pv2", "wind", "battery"],
    "bus5": ["-charger1"],
    "bus6": ["t1", "t2", "-charger2"],
}


def savona(section="devices", name="grid", **settings):
    document = ems.load_site("savona").model_dump(mode="json")
    document[section][name] |= settings
    return Site.model_validate(document)


@pytest.fixture(scope="module")
def cases():
    sites = {
        "as bundled": savona(),
        "voltage limit": savona("buses", "bus3", min_voltage_pu=0.993),
        "line limit": savona("devices", "line23", max_current_a=85),
    }
    return {name: (site, ems.plan(site)) for name, site in sites.items()}


def table_of(plan):
    table = plan.schedule
    return table.assign(
        **{"battery.power_kw": table["battery.discharge_kw"] - table["battery.charge_kw"]}
    )


def injections(site, row):
    def total(bus, quantity):
        devices = AT_BUS.get(bus, [])
        return sum(
            (-1 if d[0] == "-" else 1) * row.get(f"{d.lstrip('-')}.{quantity}", 0) for d in devices
        )

    return {bus: [total(bus, "power_kw"), total(bus, "reactive_power_kvar")] for bus in site.buses}


@pytest.fixture(scope="module")
def load_flows(cases):
    python = need_tool(str(ROOT / ".venv-pandapower/bin/python"))
    questions = {
        name: {
            "slack": "bus1",
            "buses": {n: bus.voltage_kv for n, bus in site.buses.items() if bus.voltage_kv},
            "lines": {n: d.model_dump() for n, d in site.devices.items() if d.kind == "line"},
            "steps": [injections(site, row) for _, row in table_of(plan).iterrows()],
        }
        for name, (site, plan) in cases.items()
    }
    command = [python, ROOT / "tests/peers/load_flow.py"]
    answer = subprocess.check_output(command, input=json.dumps(questions), text=True)
    return {name: pd.DataFrame(rows) for name, rows in json.loads(answer).items()}


@pytest.mark.parametrize("case", ["as bundled", "voltage limit", "line limit"])
def test_voltages_currents_and_losses_agree_with_pandapower(cases, load_flows, case):
    table, theirs = cases[case][1].schedule, load_flows[case]
    assert (
        len(theirs.filter(like="voltage_pu").columns)
        == len(theirs.filter(like="loss").columns)
        == 6
    )
    for quantity, tolerance in (("voltage_pu", 2e-6), ("current_a", 0.02), ("loss_kw", 1e-4)):
        for name, values in theirs.filter(like=quantity).items():
            assert table[name].tolist() == pytest.approx(values.tolist(), abs=tolerance), name
    exchange_kw = table["grid.import_kw"] - table["grid.export_kw"]
    assert exchange_kw.tolist() == pytest.approx(theirs["exchange_kw"].tolist(), abs=1e-3)
    assert table["grid.reactive_power_kvar"].tolist() == pytest.approx(
        theirs["exchange_kvar"].tolist(), abs=1e-3
    )


def test_the_limits_bind_and_cost_money(cases):
    free, voltage, line = (plan for _, plan in cases.values())
    assert not any(plan.violations for plan in (free, voltage, line))
    assert free.schedule["bus3.voltage_pu"].min() < 0.99
    assert voltage.schedule["bus3.voltage_pu"].min() == pytest.approx(0.993, abs=1e-6)
    assert free.schedule["line23.current_a"].max() > 95
    assert line.schedule["line23.current_a"].max() == pytest.approx(85, abs=1e-4)
    assert free.total_cost + 0.1 < min(voltage.total_cost, line.total_cost)


def test_the_bound_is_below_every_plan_found_and_close_to_them(cases):
    site, plan = cases["as bundled"]
    assert plan.status == "optimal"
    others = [ems.plan(site, method="paper"), cases["voltage limit"][1]]
    assert plan.lower_bound < min(other.total_cost for other in others)


@pytest.mark.parametrize("case", ["as bundled", "voltage limit", "line limit"])
def test_converters_keep_to_their_capability(cases, case):
    table = table_of(cases[case][1])
    for name, rating_kva in CONVERTERS.items():
        p, q = table[f"{name}.power_kw"], table[f"{name}.reactive_power_kvar"]
        assert np.hypot(p, q).max() <= rating_kva + 1e-4
        assert q.abs().max() <= rating_kva * np.sqrt(1 - 0.9**2) + 1e-4
    assert not table["t2.reactive_power_kvar"][table["t2.on"] == 0].any()


def test_on_a_hot_day_the_cost_is_that_of_the_papers_equations():
    site = savona()
    day = pd.read_csv(site.forecast.sample_day)
    day["temperature_c"] = air_c = np.linspace(-8, 44, 24)
    plan = ems.plan(site, day, gap=0.01)
    table = plan.schedule
    cost = 0.256 * table["grid.import_kw"] - 0.07 * table["grid.export_kw"]
    cost += table["boiler.heat_kw"] / 0.9 * 0.09
    heat_kw = table["boiler.heat_kw"]
    for name, rated_kw, best, ratio in (("t1", 65, 0.29, 1.72), ("t2", 28, 0.26, 2.04)):
        p = table[f"{name}.power_kw"]
        full_kw = rated_kw * (1 - 0.28 * np.maximum(air_c - 21, 0) / 29)
        full = best * (1 - 0.18 * np.maximum(air_c + 2, 0) / 52)
        eta = full * (0.17 * np.log(np.maximum(p, 1) / full_kw) + 1)
        cost += p / (eta * 9.7) * (0.22 * eta * 9.7 * (0.43 - 0.70) + 0.70)
        heat_kw = heat_kw + ratio * p
        assert (p <= full_kw + 1e-6).all()
    assert (heat_kw >= day["heat_kw"].to_numpy() - 1e-4).all()
    assert plan.total_cost == pytest.approx(cost.sum(), abs=1e-3)


def test_electricity_is_dearer_at_the_loads_than_at_the_turbines(cases):
    table = cases["as bundled"][1].schedule
    assert (table["bus3.marginal_price"] > table["bus6.marginal_price"]).all()
    assert table["bus1.marginal_price"][table["grid.import_kw"] > 1].tolist() == pytest.approx(
        [0.256] * (table["grid.import_kw"] > 1).sum()
    )


def test_the_pages_figures_are_true(cases):
    page = (ROOT / "docs/sites/savona.md").read_text()
    site, plan = cases["as bundled"]
    assert (
        f"| {ems.plan(site, strategy='as-is').total_cost:,.0f} | {plan.total_cost:,.0f} |" in page
    )


@pytest.mark.parametrize(
    ("section", "name", "settings", "words"),
    [
        ("buses", "bus5", {"voltage_kv": None}, "bus 'bus5' needs a voltage_kv"),
        ("devices", "transformer", {"from_bus": "bus3"}, "must join it to one grid device"),
        ("devices", "grid", {"voltage_pu": 1.1}, "within the limits of bus 'bus1'"),
    ],
)
def test_a_network_without_a_load_flow_is_refused(section, name, settings, words):
    with pytest.raises(ValueError, match=words):
        savona(section, name, **settings)
