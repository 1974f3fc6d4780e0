"""Connections that break, and replies that go astray."""

import pytest
from pytest import approx

from tests.end_to_end.faults.bench import Bench, well_running

IMPATIENT = {"timeouts": {"ess": "300ms"}, "cycle": "2s"}


async def lose_and_regain_the_battery(bench, cause, kind, **settings):
    fault = bench.begin(kind, connection="ess", **settings)
    assert await bench.until_alarm("read", "ess") <= 10
    assert cause in bench.alarms["read", "ess"]
    assert bench.daemon.state == "degraded"

    # Its own watchdog stops it, and the plan does without it.
    await bench.until(lambda: bench.planned("ess.discharge_kw") < 0.1, within="1min")
    await bench.until(lambda: bench.plant.read("ess.power_kw") == 0, within="10s")
    assert bench.plant.read("chp.power_kw") == approx(60, abs=1)
    assert {subject for _, subject in bench.alarms_seen} <= {"ess", "plan"}

    bench.end(fault)
    await bench.until_well()
    assert bench.plant.meters().unserved_kwh == approx(0, abs=1e-6)


async def test_a_dropped_connection(bench):
    await lose_and_regain_the_battery(bench, "closed", "dropped")


async def test_a_silent_connection(tmp_path):
    async with well_running(tmp_path, **IMPATIENT) as bench:
        await lose_and_regain_the_battery(bench, "no reply", "silent")


async def test_replies_later_than_the_time_out(tmp_path):
    async with well_running(tmp_path, **IMPATIENT) as bench:
        await lose_and_regain_the_battery(bench, "no reply", "late", delay="1min")
        # No reply has been taken for that of a later request.
        await bench.wait("2s")
        await bench.until(lambda: bench.reading("ess.soc_percent").value)
        soc = bench.plant.read("ess.soc_percent")
        assert bench.reading("ess.soc_percent").value == approx(soc, abs=0.02)


async def test_short_replies(bench):
    await lose_and_regain_the_battery(bench, "but got", "short")


async def test_exception_replies(bench):
    await lose_and_regain_the_battery(bench, "Modbus exception 4", "exception")


async def test_a_refused_write(bench):
    fault = bench.begin("exception", point="chp.power_setpoint_kw", code=2)
    await bench.until_alarm("read", "chp")
    assert bench.reading("chp.power_kw").value == approx(60)
    bench.begin("bad_forecast", series="lab_kw", factor=0, duration="1min")
    await bench.until_alarm("write", "chp.power_setpoint_kw")
    bench.end(fault)
    await bench.until_well()


async def test_a_lost_unit_leaves_the_others_behind_its_gateway(bench):
    fault = bench.begin("exception", device="lab", code=11)
    await bench.until_alarm("read", "lab")
    await bench.wait("5s")
    assert bench.reading("office.power_kw").value == 25
    assert ("read", "office") not in bench.alarms_seen
    bench.end(fault)
    await bench.until_well()


@pytest.mark.parametrize("fault", [{"kind": "silent"}, {"kind": "late", "delay": "50s"}])
async def test_a_dead_or_slow_device_delays_no_other(bench, fault):
    bench.clock.read_timeout_s = lambda _: 0.5
    episode = bench.begin(**fault, connection="ess")
    asked_at = bench.clock.now()
    bench.writes.clear()
    await bench.until(lambda: len(bench.written("chp.heartbeat")) >= 4)
    await bench.until(lambda: bench.reading("chp.power_kw").time == bench.clock.now())
    # All that while, the battery's request has been neither answered nor given up.
    assert bench.reading("ess.power_kw").time == asked_at
    bench.end(episode)


async def test_a_dead_device_does_not_hold_up_the_start(tmp_path):
    bench = Bench(tmp_path)
    fault = bench.begin("dropped", connection="ess")
    async with bench.running():
        assert await bench.until(lambda: bench.daemon.mode == "plan") <= 10
        assert bench.planned("chp.power_kw") == approx(60, abs=1)
        assert bench.planned("ess.discharge_kw") == approx(0, abs=0.1)
        bench.end(fault)
        await bench.until_well()
