"""The life of an alarm, and the audit log."""

import asyncio
import os
import signal
from datetime import UTC, datetime, timedelta

import pytest

from ems.alarms import registry as alarms_module
from ems.alarms.registry import Alarms
from ems.errors import EmsError, InputError
from ems.startup import reload_on_hangup
from tests.daemon.rig import bari
from tests.operations.helpers import do

pytestmark = pytest.mark.usefixtures("logs")


async def test_an_alarm_that_came_and_went_waits_across_restarts_until_it_is_acknowledged(rig):
    async with rig.running():
        rig.daemon.alarms.set("tripped", "chp9", "chp9 has tripped")
        rig.daemon.alarms.clear("tripped", "chp9")
        await rig.advance("1min")
    async with rig.running():
        status = await do(rig, "status")
        assert (status["state"], status["alarms"], status["unacknowledged_alarms"]) == ("ok", [], 1)
        (alarm,) = (await do(rig, "alarm_log"))["alarms"]
        assert (alarm["id"], alarm["severity"], alarm["acknowledged_by"]) == (1, "critical", None)
        assert (await do(rig, "acknowledge", ids=[1]))["acknowledged"] == [1]
        again = await rig.operations.perform("acknowledge", {"ids": [1]}, "ben")
        assert again["acknowledged"] == []
    async with rig.running():
        assert (await do(rig, "alarm_log"))["alarms"] == []
        seen = {"acknowledged_by": "anna", "acknowledged_at": "2026-06-10T10:01:00+02:00"}
        assert (await do(rig, "alarm_log", all=True))["alarms"] == [alarm | seen]
        rig.daemon.alarms.set("tripped", "chp9", "again")
        assert [each.id for each in rig.daemon.alarms.active] == [2]


async def test_an_acknowledged_alarm_stays_until_its_cause_ends(rig):
    rig.field.dead.add("pv")
    async with rig.running():
        await rig.advance("2min")
        await do(rig, "acknowledge", all=True)
        status = await do(rig, "status")
        assert (status["state"], status["unacknowledged_alarms"]) == ("degraded", 0)
        assert {alarm["acknowledged_by"] for alarm in status["alarms"]} == {"anna"}
        rig.field.dead.clear()
        await rig.advance("3min")
        assert (rig.daemon.state, (await do(rig, "alarm_log"))["alarms"]) == ("ok", [])
        assert (await do(rig, "alarm_log", all=True, start="10:01", end="10:02"))["alarms"]
        assert not (await do(rig, "alarm_log", all=True, duration="30s"))["alarms"]


def test_a_chattering_alarm_counts_up_and_those_that_wait_are_bounded(monkeypatch):
    monkeypatch.setattr(alarms_module, "MAX_UNACKNOWLEDGED", 3)
    now, stored = datetime(2026, 6, 10, tzinfo=UTC), {}
    alarms = Alarms(lambda: now)
    alarms.restore(0, [], lambda alarm: stored.update({alarm.id: alarm}))
    for minutes in [1] * 50 + [10] * 3:
        now += timedelta(minutes=minutes)
        assert alarms.set("read", "pv", "no reply")
        alarms.clear("read", "pv")
    assert [each.count for each in stored.values()] == [50, 1, 1, 1]
    assert [each.id for each in alarms.unacknowledged] == [2, 3, 4]
    assert stored[1].acknowledged_by == "nobody: too many alarms waited"


async def test_starts_stops_hangups_and_failed_actions_are_audited(rig):
    sites = [bari(), InputError("site.toml, line 3: bad \udcff")]

    def read_site():
        if isinstance(site := sites.pop(0), Exception):
            raise site
        return site

    async with rig.running(read_site=read_site):
        reload_on_hangup(rig.daemon)
        for count in (2, 3):
            os.kill(os.getpid(), signal.SIGHUP)
            await rig.until(lambda n=count: len(rig.query("SELECT * FROM audit")) == n)
        asyncio.get_running_loop().remove_signal_handler(signal.SIGHUP)
        rig.solver.answer = lambda _: 1 / 0
        with pytest.raises(EmsError):
            await do(rig, "replan", note="why not")
    rows = rig.query("SELECT action, outcome, who, note, message FROM audit")
    assert [row[:2] for row in rows] == [
        ("start", "done"),
        ("reload", "done"),
        ("reload", "refused"),
        ("replan", "failed"),
        ("stop", "done"),
    ]
    assert rows[2][2:] == ("SIGHUP", "", "site.toml, line 3: bad \\udcff")
    assert rows[3][2:4] == ("anna", "why not")


async def test_a_flood_of_refusals_cannot_fill_the_audit_log(rig):
    async with rig.running():
        for _ in range(2):
            for _ in range(50):
                rig.operations.refuse("pause", "a caller", "no token")
            await rig.advance("1min")
        listed = await do(rig, "audit", limit=5)
        assert rig.query("SELECT count(*) FROM audit WHERE outcome = 'refused'") == [(20,)]
    assert (len(listed["entries"]), listed["truncated"]) == (5, True)
    assert "further refusals" in listed["entries"][-1]["message"]
