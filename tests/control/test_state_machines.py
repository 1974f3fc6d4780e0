"""Each row of the state tables is taken by a simulated plant, and each state gets what it says."""

import pytest

from ems.control.supervise import device_states, grid_states, state_machine, supervisor
from ems.control.supervise.tables import with_tables
from simulators.defects import Defect
from tests.control.loop import Loop
from tests.needs import ROOT
from tests.simulators.plants import BOILER, BYPASS, ENGINES, GRID, UNHEATED_BATTERY, load

OUTAGE, TRIP = Defect("grid_outage"), Defect("trip")


@pytest.fixture
def taken(monkeypatch):
    rows, first_row = set(), state_machine._first_row

    def recording(table, state, conditions):
        rows.add(row := first_row(table, state, conditions))
        return row

    monkeypatch.setattr(state_machine, "_first_row", recording)
    supervisor._next_state.cache_clear()
    return rows


def test_the_manuals_tables_are_the_codes():
    page = (ROOT / "docs/safety.md").read_text(encoding="utf-8")
    assert with_tables(page) == page
    assert "| `releasing` |" in page and "| `on_trial` |" in page


def test_a_device_goes_through_every_transition(taken):
    boiler = BOILER | {"responds_within": "4min", "simulation": {"heartbeat_timeout": "1h"}}
    devices = {"grid": GRID, "boiler": boiler, "house": load("heat_kw", "heat")}
    loop = Loop(devices, {"heat_kw": 80}, hidden=["boiler.heat_kw"], control={"cycle": "2s"})
    seen = set()

    def expect(state, after):
        loop.run(after)
        assert loop.state("boiler") == state
        loop.written.clear()
        beats = {point for _ in range(2) for point in loop.run("0s").command.heartbeats}
        treatment, sent_kw = (
            device_states.TREATMENTS[state],
            loop.command.values.get("boiler.heat_setpoint_kw"),
        )
        gets = "nothing" if sent_kw is None else "setpoints" if sent_kw else "its safe state"
        assert gets == treatment.gets
        assert treatment.gets_heartbeat or "boiler.heartbeat" not in beats
        if treatment.gets_heartbeat:
            assert len(loop.run("4s").written["boiler.heartbeat"]) > 1
        seen.add(state)

    expect("unknown", "0s")
    loop.hidden.clear()
    expect("available", "4min")
    loop.hidden.add("boiler.heat_kw")
    expect("silent", "4s")
    loop.hidden.clear()
    loop.plant.damage("boiler", derating := Defect("derated", share=0.5))
    expect("derated", "5min")
    loop.plant.repair("boiler", derating)
    expect("available", "16min")

    loop.plant.damage("boiler", TRIP)
    expect("unavailable", "4s")
    loop.plans = False
    loop.plant.repair("boiler", TRIP)
    expect("returning", "4s")
    loop.plans = True
    expect("available", "4s")

    loop.plant.damage("boiler", stuck := Defect("stuck"))
    loop.shown["boiler.heat_setpoint_kw"] = 80.0
    loop.order("pause", safe_state=True, lasts="1min")
    expect("releasing", "4s")
    loop.plant.repair("boiler", stuck)
    loop.shown.clear()
    expect("manual", "6s")
    expect("available", "1min")

    loop.plans, loop.active = False, None
    loop.hidden.add("house")
    expect("safe", "2min")
    loop.hidden.clear()
    expect("available", "4s")
    assert taken >= set(device_states.DEVICE_TRANSITIONS)
    assert seen == set(device_states.DeviceState)


def test_a_grid_goes_through_every_transition(taken):
    devices = {"grid": GRID | {"buy_price": 0.1}, "bypass": BYPASS, "shop": load(30)}
    devices |= {
        "chp": ENGINES | {"min_power_kw": 10},
        "ess": UNHEATED_BATTERY | {"max_discharge_kw": 5},
    }
    loop = Loop(devices, hidden=["grid"], control={"cycle": "2s", "reconnect_after": "1min"})
    seen = set()

    def expect(state, after):
        assert loop.run(after).state("grid") == state
        treatment = grid_states.TREATMENTS[state]
        if state != "unknown" or loop.command.values:
            assert (loop.command.values["bypass.mode_setpoint"] == 0) == treatment.is_closed
        assert loop.controller.supervision.cut_off == (set() if treatment.is_used else {"grid"})
        seen.add(state)

    expect("unknown", "2s")
    assert loop.command.values == {}
    loop.hidden.clear()
    expect("connected", "10s")
    loop.order("island", lasts="2min")
    expect("islanded", "90s")
    loop.plant.damage("bypass", stuck := Defect("stuck"))
    expect("reconnecting", "40s")
    loop.plant.repair("bypass", stuck)
    expect("connected", "10s")
    loop.shown["bypass.mode"] = 2.0
    expect("reconnecting", "2s")
    loop.shown.clear()

    loop.plant.damage("grid", OUTAGE)
    expect("lost", "2min")
    loop.plant.repair("grid", OUTAGE)
    expect("waiting", "50s")
    expect("connected", "20s")
    loop.plant.damage("chp", TRIP)
    loop.plant.damage("grid", OUTAGE)
    loop.run("30s").plant.repair("grid", OUTAGE)
    expect("on_trial", "20s")
    expect("connected", "1min")
    assert taken >= set(grid_states.GRID_TRANSITIONS)
    assert seen == set(grid_states.GridState)
