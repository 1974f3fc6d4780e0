"""Each of the soak's checks finds what it looks for."""

import asyncio
import gc
import logging
import math
import sqlite3
from contextlib import closing
from dataclasses import replace

from pytest import approx

from benchmarks.soak import drift
from benchmarks.soak_watch import Watch
from ems.control.limit.limiter import LimitedSetpoints
from ems.state_dir import DATABASE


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
