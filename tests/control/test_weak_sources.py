"""Heat and cooling sources that give less than their site file says."""

import pytest
from pytest import approx

from ems.control.feedback.make_up import MakeUp
from tests.control.loop import Loop
from tests.simulators.plants import (
    BOILER,
    CARRIERS,
    CHILLER,
    ENGINES,
    GRID,
    HEAT_PUMP,
    RECOVERY,
    TANK,
    load,
)

CHP = ENGINES | RECOVERY | {"max_power_kw": 50}  # 100 kW of heat
UNMETERED = ("chp.heat_kw",)
NO_THERMOMETER = ("house.temperature_c",)


def weak(device, **nameplate):
    return device | {"simulation": {"nameplate": nameplate}}


WEAK_CHP = weak(CHP, thermal_efficiency=0.42)


def plant(sources, kw=95, bus="heat", *, cycle="1min", ideal=True, house=None, **settings):
    """Power is dear enough for the engine to follow the heat, and no further."""
    grid = GRID | {"buy_price": 0.15, "sell_price": 0.15}
    devices = {"grid": grid, **sources, "house": load("house_kw", bus) | (house or {})}
    buses = CARRIERS | {"heat": {"carrier": "heat", "dump": True}}
    settings |= {"control": {"cycle": cycle}, "simulation": {"ideal": ideal}, "buses": buses}
    return Loop(devices, {"house_kw": kw}, **settings)


def run_hours(loop, hours):
    for _ in range(hours):
        loop.run("1h")
        if loop.plans:
            loop.replan()
    return loop


def unserved_kwh(loop):
    return sum(loop.plant.meters().unserved_by_bus_kwh.values())


@pytest.mark.parametrize("hidden", [NO_THERMOMETER, UNMETERED])
@pytest.mark.parametrize("how", [{}, {"plans": False}, {"ideal": False}, {"cycle": "15min"}])
def test_a_boiler_makes_up_for_an_engine_that_recovers_too_little(hidden, how):
    loop = run_hours(plant({"chp": WEAK_CHP, "boiler": BOILER}, hidden=hidden, **how), 4)
    assert unserved_kwh(loop) == approx(0, abs=0.01)
    assert loop.faults == {}


@pytest.mark.parametrize(
    ("source", "spare", "bus", "kw", "hidden"),
    [
        (weak(BOILER | {"efficiency": 0.95}, max_heat_kw=91), BOILER, "heat", 99, NO_THERMOMETER),
        (weak(CHILLER | {"efficiency": 5}, max_output_kw=91), CHILLER, "cold", 99, NO_THERMOMETER),
        (weak(HEAT_PUMP, max_heat_kw=65), BOILER, "heat", 78, ("source.heat_kw",)),
        (
            weak(HEAT_PUMP | {"cooling_cop": 5}, max_cooling_kw=48),
            CHILLER,
            "cold",
            58,
            ("source.cooling_kw",),
        ),
    ],
)
def test_a_source_that_is_smaller_than_stated_is_helped_out(source, spare, bus, kw, hidden):
    spare = spare | ({"efficiency": 0.5} if bus == "heat" else {})
    loop = run_hours(plant({"source": source, "spare": spare}, kw, bus, hidden=hidden), 5)
    assert unserved_kwh(loop) == approx(0, abs=0.01)


def test_a_shortfall_as_small_as_a_meters_error_does_not_run_the_loop_cold():
    sources = {"chp": weak(CHP, thermal_efficiency=0.494), "boiler": BOILER}
    loop = plant(sources, house={"simulation": {"loop_litres": 200}})
    assert unserved_kwh(run_hours(loop, 5)) == approx(0, abs=0.01)


def test_a_store_that_discharges_too_slowly_is_helped_out():
    tank = weak(TANK | {"capacity_kwh": 900, "initial_energy_kwh": 800}, max_discharge_kw=36.5)
    loop = plant({"tank": tank, "boiler": BOILER}, 40, plans=False, hidden=NO_THERMOMETER)
    assert unserved_kwh(loop.run("8h")) == approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("hidden", "cause"),
    [(NO_THERMOMETER, "chp gives 16.0 kW less"), (UNMETERED, "house is supplied at 65 °C")],
)
def test_a_shortfall_that_nothing_can_make_up_for_is_told(hidden, cause):
    loop = run_hours(plant({"chp": WEAK_CHP}, hidden=hidden), 4)
    assert loop.kw("chp") == approx(50)
    assert cause in loop.faults["imbalance", "heat"]
    loop.plant.scale_series("house_kw", 0.5)
    assert ("imbalance", "heat") not in loop.run("30min").faults


def test_a_restart_does_not_take_a_cool_loop_for_normal():
    loop = run_hours(plant({"chp": WEAK_CHP, "boiler": BOILER}, hidden=UNMETERED), 1)
    assert unserved_kwh(run_hours(loop.restart(), 3)) == approx(0, abs=0.01)


def test_a_stated_supply_limit_holds_though_a_heat_meter_hides_the_shortfall():

    loop = plant({"chp": WEAK_CHP, "boiler": BOILER}, house={"supply_limit_c": 75})
    loop.shown["chp.heat_kw"] = 100
    assert run_hours(loop, 4).kw("house.temperature_c") > 74
    assert unserved_kwh(loop) == approx(0, abs=0.01)


@pytest.mark.parametrize("hidden", [(), UNMETERED])
@pytest.mark.parametrize("how", [{"ideal": False}, {"cycle": "15min"}])
def test_a_plant_that_matches_its_site_file_gets_the_same_setpoints(monkeypatch, hidden, how):
    def written():
        loop = plant({"chp": CHP, "boiler": BOILER}, hidden=hidden, **how).run("40min")
        for factor in (1.3, 0.6):
            loop.plant.scale_series("house_kw", factor)
            loop.run("40min")
        return loop.written

    with_make_up = written()
    monkeypatch.setattr(MakeUp, "update", lambda *_: None)
    assert with_make_up == written()


def test_a_dead_heat_meter_does_not_run_the_engine_up_while_the_supply_is_warm():
    loop = plant({"chp": CHP, "boiler": BOILER}, 30, plans=False)
    loop.shown["chp.heat_kw"] = 0.0
    assert (loop.run("2h").kw("chp"), loop.kw("boiler.heat_kw")) == approx((15, 0), abs=1)


@pytest.mark.parametrize("hidden", [(), NO_THERMOMETER])
def test_a_heat_recovery_that_has_all_but_failed_is_made_up_for(hidden):
    sources = {"chp": weak(CHP, thermal_efficiency=0.1), "boiler": BOILER}
    loop = run_hours(plant(sources, 40, hidden=hidden), 3)
    assert loop.kw("house") == approx(40, abs=0.5)
