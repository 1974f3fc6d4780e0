"""Each of the soak's checks finds what it looks for."""

import asyncio
import gc
import logging
import math
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest
from pytest import approx

from benchmarks.soak.checks.watch import Watch, drift
from benchmarks.soak.report import findings
from benchmarks.soak.run import Soak
from benchmarks.soak.schedules import (
    HOUR,
    MINUTE,
    START,
    Restart,
    Schedule,
    Stretch,
    bari,
    outage,
    works_site,
)
from ems.control.controller import Controller
from ems.control.limit.limiter import LimitedSetpoints
from ems.devices.parts.demand_charge import DemandCharge
from ems.state_dir import DATABASE
from simulators.faults.fault import Fault
from tests.end_to_end.faults.bench import SolverInProcess

BREACH, ALARM = "each breach ends in time or is traced", "each lasting breach has an alarm"
UNSERVED, PEAK = "each unserved kWh is traced", "the billed peak is the plan's"
SWINGS, CHATTERS, MINIMUM = "no setpoint swings", "no setpoint chatters", "minimum times are kept"
BATTERY, GENSET = "ess.power_setpoint_kw", "genset.power_setpoint_kw"


async def test_a_write_that_a_broken_limiter_lets_through(bench):
    watch = Watch(bench.plant, bench.daemon)
    await bench.wait("4s")
    assert watch.writes and not watch.bad_writes

    wrong = {"chp.power_setpoint_kw": 60.5, "ess.power_setpoint_kw": -31, "lab.shed_command": 2}
    bench.daemon.runtime.controller.limiter.check = lambda *_, **__: LimitedSetpoints(wrong, {})
    await bench.until(lambda: {name: value for _, name, value in watch.bad_writes} == wrong)
    bench.plant.write("boiler.heat_setpoint_kw", math.nan)
    assert watch.bad_writes[-1][1] == "boiler.heat_setpoint_kw"


async def test_an_exception_in_a_driver_or_a_background_task(bench, monkeypatch):
    watch = Watch(bench.plant, bench.daemon)
    monkeypatch.setattr(logging.getLogger("asyncio"), "handlers", [watch])
    fault = bench.begin("dropped", connection="ess")
    await bench.until_alarm("read", "ess")
    bench.end(fault)
    assert not watch.crashes

    async def crash(*_):
        raise KeyError("a bug")

    await asyncio.wait([asyncio.create_task(crash())])
    await bench.wait("2s")
    gc.collect()
    assert any("never retrieved" in each for each in watch.crashes)
    monkeypatch.setattr("ems.field.link.Link.read", crash)
    await bench.until(lambda: any("unexpected KeyError" in each for each in watch.crashes), "10s")


async def test_a_plan_that_is_not_stored_or_not_followed(bench, tmp_path):
    daemon, state_dir = bench.daemon, tmp_path / "state"
    watch, first = Watch(bench.plant, daemon), daemon.planner.active.id
    await bench.wait("2s")
    bench.begin("trip", device="chp")
    await bench.until(lambda: daemon.planner.active.id > first)
    await daemon.recorder.flush()
    assert first not in (before := watch.lost_plans(state_dir)) and first + 1 not in before
    assert not watch.time_off_its_plan

    with closing(sqlite3.connect(state_dir / DATABASE)) as database, database:
        database.execute("DELETE FROM plans WHERE id = ?", (first,))
        database.execute("UPDATE plans SET id = ? WHERE id = ?", (first, first + 1))
    assert watch.lost_plans(state_dir) == [*before, first, first + 1]

    cycle = (controller := daemon.runtime.controller).cycle
    controller.cycle = lambda *given, **more: replace(cycle(*given, **more), mode="rule")
    await bench.until(lambda: watch.time_off_its_plan, within="10s")


def test_memory_that_strays_on_any_day():
    assert drift({2: 200, 3: 230, 4: 201}) == approx(0.15)


def works_from(hour, minutes, *faults, is_real=False, **more):
    length = minutes * MINUTE
    stretches = [Stretch(0 * MINUTE, length)] * is_real
    more |= {"start": START + hour * HOUR, "time_to_recover": 10 * MINUTE}
    return Schedule(works_site(), length, faults=faults, stretches=stretches, **more)


def trip(device, duration, start="0s"):
    return Fault(kind="trip", device=device, start=start, duration=duration)


@pytest.fixture
def soak(tmp_path_factory, monkeypatch):
    """Runs a schedule. `wrong(values, seconds)` gives setpoints that replace control's."""
    monkeypatch.setattr("ems.startup.SolverProcess", SolverInProcess)
    cycle = Controller.cycle

    async def run(schedule, wrong=lambda *_: {}, without_alarm=None):
        def wrong_cycle(self, now, *given, **more):
            command = cycle(self, now, *given, **more)
            values = command.values | wrong(command.values, (now - schedule.start).total_seconds())
            faults = {k: {} if k == without_alarm else each for k, each in command.faults.items()}
            return replace(command, values=values, faults=faults)

        monkeypatch.setattr(Controller, "cycle", wrong_cycle)
        ran = Soak(schedule, tmp_path_factory.mktemp("soak"))
        await ran.run()
        return ran.judge, {claim: lines for claim, lines in findings(ran).items() if lines}

    return run


def zeros(values, _):
    return dict.fromkeys(values, 0.0)


async def test_an_evening_with_an_outage_passes_control_and_fails_zeros(soak):
    evening = works_from(18, 120, outage(HOUR, 30 * MINUTE))
    judge, missed = await soak(evening)
    assert not missed and judge.peak.days
    _, missed = await soak(evening, zeros)
    assert {BREACH, UNSERVED, PEAK} <= missed.keys()


async def test_bari_fails_zeros_for_its_heat(soak):
    judge, missed = await soak(
        replace(bari(faults=0), length=2 * HOUR, time_to_recover=0 * HOUR), zeros
    )
    assert UNSERVED in missed and judge.unserved.kwh["heat", "untraced"] > 100


async def test_restarts_at_the_real_cycle_leave_the_generator_running(soak):
    restarts = [Restart("upgrade", 3 * MINUTE), Restart("kill", 5 * MINUTE)]
    judge, missed = await soak(works_from(19, 7, is_real=True, restarts=restarts))
    assert not missed and not judge.minimum_times.counts
    assert judge.oscillation.hours[1] == approx(7 / 60, abs=0.01)


async def test_a_fault_is_no_excuse_for_export_that_could_be_curtailed(soak):
    noon = works_from(12, 4, trip("ess", "3min"), is_real=True)
    judge, missed = await soak(noon, lambda *_: {"pv.limit_setpoint_kw": 220})
    assert BREACH in missed and judge.limits.kwh["export", "untraced"] > 3


async def test_a_breach_that_comes_and_goes(soak):
    noon = works_from(12, 4, is_real=True)
    _, missed = await soak(
        noon, lambda _, s: {"pv.limit_setpoint_kw": 220 * (s % 30 < 20), BATTERY: 0}
    )
    assert BREACH in missed


async def test_an_unavoidable_breach_is_traced_but_needs_its_alarm(soak):
    evening = works_from(19, 20, trip("ess", "15min"), trip("genset", "15min"))
    judge, missed = await soak(evening)
    assert not missed and judge.limits.seconds["import", "a fault left no device to move"] == 900
    _, missed = await soak(evening, without_alarm="limit")
    assert missed.keys() == {ALARM}


async def test_a_peak_that_the_battery_could_have_shaved(soak):
    _, missed = await soak(works_from(21, 30), lambda *_: {BATTERY: 0, GENSET: 0})
    assert PEAK in missed


async def test_a_peak_that_was_never_billed(soak, monkeypatch):
    track = DemandCharge.track
    false = {"peak_kw": 400, "target_kw": 400}
    monkeypatch.setattr(DemandCharge, "track", lambda *given: track(*given) | false)
    _, missed = await soak(works_from(1, 10))
    assert missed.keys() == {"no plan takes a false peak for billed"}


async def test_an_outage_is_no_excuse_for_shedding_what_could_be_carried(soak):
    night = works_from(1, 40, outage(MINUTE, 30 * MINUTE))
    _, missed = await soak(night, lambda _, s: {"shop.shed_command": float(60 <= s < 1800)})
    assert missed.keys() == {UNSERVED}


async def test_only_what_the_healthy_devices_lack_is_traced(soak):
    evening = works_from(19, 30, outage(MINUTE, 20 * MINUTE), trip("genset", "21min"))
    judge, missed = await soak(evening)
    assert (
        not missed and judge.unserved.kwh["shop, shed", "the healthy devices had too little"] > 20
    )
    judge, missed = await soak(evening, lambda *_: {"shop.shed_command": 0})
    assert UNSERVED in missed and judge.unserved.kwh["ac, not shed", "untraced"] > 10


@pytest.mark.parametrize(("what", "on_min", "off_min"), [("run", 40, 35), ("rest", 50, 25)])
async def test_a_run_or_a_rest_that_is_five_minutes_short(soak, what, on_min, off_min):
    def timer(_, seconds):
        return {GENSET: 30 * ((seconds / 60 - 5) % (on_min + off_min) < on_min and seconds >= 300)}

    judge, missed = await soak(works_from(0, 85), timer)
    other = "rest" if what == "run" else "run"
    assert MINIMUM in missed
    assert judge.minimum_times.counts == {(what, "untraced"): 1, (other, "long enough"): 1}


async def test_a_setpoint_that_swings(soak):
    _, missed = await soak(
        works_from(1, 5, is_real=True), lambda _, s: {BATTERY: 10 * (s % 40 < 20)}
    )
    assert SWINGS in missed and CHATTERS not in missed


async def test_a_setpoint_that_follows_noise(soak):
    _, missed = await soak(works_from(1, 3, is_real=True), lambda _, s: {BATTERY: s % 2})
    assert CHATTERS in missed and SWINGS not in missed
