import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ems
from tests.planning import exhaustive as tiny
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

GAP = 1e-4


def tenths(lowest, highest):
    return st.integers(round(10 * lowest), round(10 * highest)).map(lambda n: n / 10)


@st.composite
def engines(draw):
    max_kw = draw(tenths(10, 40))
    # An efficiency through three random points rises, falls or has a hump.
    efficiencies = [draw(st.integers(*span)) / 100 for span in ((4, 25), (22, 36), (22, 38))]
    polynomial = tuple(np.polyfit([0, max_kw / 2, max_kw], efficiencies, 2)[::-1].tolist())
    if draw(st.booleans()):
        return tiny.Engine(max_kw, 0.0, polynomial, 0.0, 0, 0)
    hours = st.integers(0, 3)
    return tiny.Engine(
        max_kw, draw(tenths(1, 9)), polynomial, draw(tenths(0, 2)), draw(hours), draw(hours)
    )


prices = st.integers(-10, 40).map(lambda cents: cents / 100)
hours = st.builds(tiny.Hour, tenths(0, 55), tenths(0, 45), tenths(0, 30), prices, prices)
tiny_sites = st.builds(
    tiny.TinySite,
    st.lists(engines(), min_size=1, max_size=2),
    st.lists(hours, min_size=2, max_size=4),
    tenths(0.7, 1),
    st.booleans(),
)


def planned(case):
    devices = {
        "grid": GRID
        | {"max_import_kw": tiny.GRID_KW, "max_export_kw": tiny.GRID_KW, "sell_price": "sell"},
        "load": LOAD,
        "heat_load": HEAT_LOAD,
        "pv": PV,
        "boiler": BOILER | {"max_heat_kw": tiny.BOILER_KW, "efficiency": tiny.BOILER_EFFICIENCY},
        "battery": BATTERY
        | {"capacity_kwh": tiny.CAPACITY_KWH, "initial_energy_kwh": tiny.START_KWH}
        | dict.fromkeys(("max_charge_kw", "max_discharge_kw"), tiny.BATTERY_KW)
        | dict.fromkeys(("charge_efficiency", "discharge_efficiency"), case.battery_efficiency),
    }
    for index, engine in enumerate(case.engines):
        devices[f"engine{index}"] = ENGINE | {
            "heat_bus": "heat",
            "thermal_efficiency": 0.45,
            "max_power_kw": engine.max_kw,
            "min_power_kw": engine.min_kw,
            "electric_efficiency": {"polynomial": engine.polynomial},
            "start_cost": engine.start_cost,
            "min_up": f"{engine.min_up_h}h",
            "min_down": f"{engine.min_down_h}h",
        }
    buses = {
        "ac": {"carrier": "electricity"},
        "heat": {"carrier": "heat", "dump": case.can_dump_heat},
    }
    site = small_site(devices, buses=buses)
    names = {"load": "load_kw", "heat": "heat_kw", "sun": "sun_kw", "buy": "buy", "sell": "sell"}
    series = {name: [getattr(hour, key) for hour in case.hours] for name, key in names.items()}
    return ems.plan(site, forecast(site, **series), gap=GAP)


def check(case):
    plan, cheapest = planned(case), case.cheapest()
    if plan.status == "relaxed":
        assert cheapest == np.inf
        return
    assert plan.status == "optimal"
    powers_kw = [plan.schedule[f"engine{i}.power_kw"].to_numpy() for i in range(len(case.engines))]
    audited = case.cost_of(powers_kw, plan.schedule["battery.energy_kwh"].to_numpy())
    # The plan exists at the cost it claims, so it is no cheaper than the optimum...
    assert plan.total_cost == pytest.approx(audited, abs=5e-3)
    # ...and neither it nor its bound is dearer than anything that the search found.
    assert plan.lower_bound <= cheapest + 1e-5
    assert plan.total_cost <= cheapest + GAP * max(abs(cheapest), 10)


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(tiny_sites)
def test_plan_matches_exhaustive_search_and_the_bound_is_never_above_it(case):
    check(case)
