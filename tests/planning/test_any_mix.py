"""Random mixes of every kind: branch and bound over boxes against one plain MILP."""

import numpy as np
import pytest

import ems
from ems.planning import linearisation
from ems.planning.search import Search
from tests.planning.sites import (
    BATTERY,
    BOILER,
    ENGINE,
    GRID,
    HEAT_LOAD,
    LOAD,
    PV,
    forecast,
    small_site,
)
from tests.planning.test_multi_energy import BUSES, CHILLER, COOLING_LOAD

GAP = 1e-4
STEPS = 6


def random_case(seed):
    random = np.random.default_rng(seed)

    def maybe(**settings):
        return {key: value for key, value in settings.items() if random.random() < 0.5}

    def committed(min_key):
        rules = maybe(start_cost=0.7, min_up="2h", min_down="2h", ramp_up_kw_per_min=0.3)
        return {min_key: 8} | rules if random.random() < 0.7 else {}

    lossy = BATTERY | {"charge_efficiency": 0.85, "discharge_efficiency": 0.9}
    pump = {"kind": "heat_pump", "bus": "ac", "heat_bus": "heat", "cooling_bus": "cold"}
    pump |= {"max_heat_kw": 30, "max_cooling_kw": 30, "heating_cop": 3.5, "cooling_cop": 3}
    job = {"kind": "job", "bus": "dc", "stages": [{"power_kw": 12, "duration": "90min"}]}
    link = {
        "kind": "interlink",
        "ac_bus": "ac",
        "dc_bus": "dc",
        "max_power_kw": 15,
        "efficiency": 0.95,
    }
    trading = GRID | {"max_export_kw": 30, "sell_price": "sell"}
    devices = {"grid": trading | maybe(demand_charge={"price_per_kw": 0.2}), "load": LOAD}
    devices |= {"office": HEAT_LOAD, "room": COOLING_LOAD, "link": link, "boiler": BOILER}
    devices |= {"chiller": CHILLER | {"efficiency": 2} | committed("min_output_kw")} | maybe(
        engine=ENGINE | {"heat_bus": "heat", "heat_loss": 0.1} | committed("min_power_kw"),
        absorber=CHILLER | {"input_bus": "heat", "efficiency": 0.8},
        pump=pump | maybe(min_heat_kw=5, min_cooling_kw=5),
        battery=lossy | maybe(bus="dc", reserve_kwh=30, wear_cost_per_kwh=0.01),
        tank=lossy | {"kind": "thermal_store", "bus": "cold", "self_discharge_per_h": 0.01},
        pv=PV | maybe(bus="dc"),
        job=job | {"cycles_per_day": 2, "working_hours": ["00:00-06:00"]},
    )
    site = small_site(devices, buses=BUSES)
    spans = {
        "load": (0, 50),
        "heat": (0, 45),
        "cool": (8, 40),
        "sun": (0, 40),
        "buy": (-0.05, 0.4),
        "sell": (-0.05, 0.2),
    }
    return site, forecast(
        site, **{name: random.uniform(*span, STEPS) for name, span in spans.items()}
    )


def by_boxes(problem, tolerance, running, known, deadline):
    return Search(problem, problem, tolerance, running, known).run(deadline)


@pytest.mark.parametrize("seed", range(16))
def test_both_searches_agree_and_neither_bound_passes_the_others_plan(seed, monkeypatch):
    site, day = random_case(seed)
    plain = ems.plan(site, day, gap=GAP)
    monkeypatch.setattr(linearisation, "solve_linear", by_boxes)
    boxed = ems.plan(site, day, gap=GAP)
    assert (plain.status, boxed.status) == ("optimal", "optimal")
    assert (
        max(plain.lower_bound, boxed.lower_bound) <= min(plain.total_cost, boxed.total_cost) + 1e-5
    )
