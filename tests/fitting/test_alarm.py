import asyncio
import threading
from datetime import timedelta

import pytest

from ems.daemon import model_monitor
from tests.daemon.rig import bari
from tests.fitting.logs import engine, with_counter
from tests.fitting.plant import record

CYCLE = {"control": {"cycle": "10min"}, "schedule": {"replan_every": "12h"}}


@pytest.fixture
def checks(monkeypatch):
    """The thread of each check that has ended."""
    threads, estimates = [], model_monitor._estimates

    def noted(*arguments):
        found = estimates(*arguments)
        threads.append(threading.current_thread())
        return found

    monkeypatch.setattr(model_monitor, "_estimates", noted)
    return threads


async def with_history(rig, efficiency):
    """Two days of Bari's pellet boiler, which is stated as 0.882."""
    minute = timedelta(minutes=1)
    log = engine(lambda kw: efficiency, days=2, loads_kw=(30, 75), step=minute)
    log = with_counter(log, 0.1, minute).drop(columns="ice.heat_kw")
    await asyncio.to_thread(
        record, rig.state_dir, log.set_axis(["b2.heat_kw", "b2.fuel_kwh"], axis=1)
    )
    rig.set_time("2026-01-14T00:00Z")


async def checked(rig, checks, count):
    await rig.until(lambda: len(checks) == count)
    await asyncio.sleep(0.05)
    return {subject: text for (kind, subject), text in rig.alarms.items() if kind == "model"}


async def test_drift_raises_a_warning_that_a_corrected_site_file_clears(rig, checks):
    await with_history(rig, 0.79)
    sites = [bari(**CYCLE)]
    async with rig.running(sites[0], read_site=lambda: sites[-1]):
        await rig.advance("1h")
        (message,) = (await checked(rig, checks, 1)).values()
        assert message.startswith(
            "b2 has drifted from the site file: by its meters, efficiency is 0.7"
        )
        assert "not 0.882" in message and "`ems fit`" in message
        assert [a.severity for a in rig.daemon.alarms.active if a.kind == "model"] == ["warning"]

        # 4% would raise no alarm, but one that stands goes only when `ems fit` has no change.
        for count, (efficiency, subjects) in enumerate([(0.82, ["b2"]), (0.79, [])], 2):
            sites.append(bari(**CYCLE, devices={"b2": {"efficiency": efficiency}}))
            await rig.daemon.reload()
            await rig.advance("10min")
            assert list(await checked(rig, checks, count)) == subjects
    assert threading.main_thread() not in checks


async def test_it_is_checked_daily_and_a_small_difference_is_no_alarm(rig, checks):
    await with_history(rig, 0.85)
    async with rig.running(bari(**CYCLE)):
        await rig.advance("1h")
        assert await checked(rig, checks, 1) == {}
        await rig.advance("23h")
        assert await checked(rig, checks, 1) == {}
        await rig.advance("1h")
        assert await checked(rig, checks, 2) == {}


async def test_control_goes_on_while_a_check_hangs_and_after_it_crashes(rig, monkeypatch, logs):
    may_end = threading.Event()

    def hanging(*_):
        may_end.wait(30)
        raise ZeroDivisionError

    monkeypatch.setattr(model_monitor, "_estimates", hanging)
    async with rig.running(bari(**CYCLE)):
        await rig.advance("2h")
        assert rig.daemon.snapshot.time == rig.now()
        assert not any(each["event"] == "model check crashed" for each in logs)
        may_end.set()
        await rig.until(lambda: any(each["event"] == "model check crashed" for each in logs))
        await rig.advance("10min")
        assert rig.daemon.mode == "plan"
