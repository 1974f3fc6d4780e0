"""A full disk, a damaged database and kill -9, all real."""

import asyncio
import os
import sqlite3
import sys
from contextlib import ExitStack, closing

import pandas as pd
import pytest

from ems.errors import EmsError
from ems.history import backlog, database
from ems.state_dir import set_aside
from tests.daemon.rig import CHP, chp_kw
from tests.operations.helpers import do, full_disk

pytestmark = pytest.mark.usefixtures("logs")

PAGE = 4096


def corrupt(path, offset, size=PAGE):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * size)


def corrupt_table(rig, table):
    ((page,),) = rig.query("SELECT rootpage FROM sqlite_master WHERE name = ?", table)
    rig.query("PRAGMA wal_checkpoint(TRUNCATE)")
    corrupt(rig.state_dir / "ems.db", (page - 1) * PAGE)


def damaged_copies(rig):
    return min(rig.state_dir.glob("ems.db.damaged-*"))


def is_in_control(rig):
    return rig.daemon.mode == "plan" and rig.field.values[CHP] == chp_kw(rig.now())


async def test_a_full_disk_stops_neither_control_nor_planning_and_loses_no_record(rig):
    async with rig.running():
        with full_disk():
            for _ in range(2):
                await do(rig, "replan")
            await rig.advance("20min")
            assert (rig.daemon.state, is_in_control(rig)) == ("degraded", True)
            (alarm,) = (await do(rig, "alarm_log"))["alarms"]
            assert "the records wait in memory" in alarm["message"]
        assert rig.query("SELECT id FROM plans") == [(1,)]
        await rig.advance("1min")
        assert rig.daemon.state == "ok"
    assert rig.query("SELECT id FROM plans") == [(1,), (2,), (3,)]
    assert rig.query("SELECT count(*) FROM snapshots") == [(22,)]
    assert rig.query("SELECT count(*) FROM audit WHERE action = 'replan'") == [(2,)]
    assert rig.query("SELECT kind, cleared_s - time_s FROM alarms") == [("store", 21 * 60)]


async def test_a_long_full_disk_costs_the_oldest_measurements_and_says_so(rig, monkeypatch):
    monkeypatch.setitem(backlog.MAX_WAITING, "measurements", 3)
    async with rig.running():
        with full_disk():
            await rig.advance("10min")
        assert "the oldest measurements are lost" in rig.alarms["store", "writing"]
    assert rig.query("SELECT time_s % 3600 / 60 FROM snapshots") == [(0,), (8,), (9,), (10,)]


@pytest.mark.parametrize("has_run", [False, True], ids=["first start", "restart"])
async def test_a_daemon_starts_on_a_full_disk_and_stores_when_there_is_room(rig, has_run):
    if has_run:
        async with rig.running():
            pass
    with ExitStack() as disk:
        disk.enter_context(full_disk())
        async with rig.running():
            await rig.advance("1min")
            assert (is_in_control(rig), list(rig.alarms)) == (True, [("store", "writing")])
            disk.close()
            await rig.advance("1min")
            assert rig.daemon.state == "ok"
    assert rig.query("SELECT id FROM plans") == [(1,), (2,)][: 1 + has_run]


DAMAGE = {
    "header": lambda rig: corrupt(rig.state_dir / "ems.db", 0, 100),
    "one page": lambda rig: corrupt_table(rig, "quarters"),
    "cut off": lambda rig: os.truncate(rig.state_dir / "ems.db", 3 * PAGE),
}


@pytest.mark.parametrize("damage", DAMAGE)
async def test_a_database_found_damaged_at_start_is_set_aside_and_ids_keep_growing(rig, damage):
    async with rig.running():
        rig.daemon.alarms.set("server", "http", "an alarm with id 1")
        await do(rig, "replan")
        await do(rig, "override", device="ess", kw=3, duration="1h")
        await rig.advance("0s")
    DAMAGE[damage](rig)
    damaged = (rig.state_dir / "ems.db").read_bytes()
    async with rig.running():
        status = await do(rig, "status")
        assert (is_in_control(rig), status["plan_id"], len(status["orders"])) == (True, 4, 1)
        (alarm,) = status["alarms"]
        assert (alarm["id"], damaged_copies(rig).name in alarm["message"]) == (2, True)
        await do(rig, "acknowledge", ids=[2])
        assert rig.daemon.state == "ok"
    assert damaged_copies(rig).read_bytes() == damaged
    assert rig.query("SELECT id FROM plans") == [(4,)]


async def test_a_database_damaged_in_use_is_set_aside_and_the_running_plan_stored_again(rig):
    async with rig.running():
        rig.daemon.alarms.set("server", "http", "still active")
        await rig.advance("1min")
        corrupt_table(rig, "plans")
        await rig.advance("2min")
        assert (is_in_control(rig), ("store", "database") in rig.alarms) == (True, True)
        assert rig.query("SELECT subject FROM alarms") == [("http",), ("database",)]
        assert (await do(rig, "history"))["timezone"] == "Europe/Rome"
    names = [path.name for path in sorted(rig.state_dir.glob("ems.db.damaged-*"))]
    assert [name.removeprefix(names[0]) for name in names] == ["", "-shm", "-wal"]
    assert rig.query("PRAGMA integrity_check") == [("ok",)]
    rig.solver.may_answer.clear()
    async with rig.running():
        assert (await do(rig, "status"))["plan_id"] == 1


async def test_damage_that_only_a_query_meets_is_set_aside_too(rig, monkeypatch):
    monkeypatch.setattr(database, "_MAX_BYTES_CHECKED_AT_START", 0)
    async with rig.running():
        pass
    rig.set_time("2026-06-10T08:01Z")
    async with rig.running():
        corrupt_table(rig, "quarters")
        with pytest.raises(EmsError, match="is damaged"):
            await do(rig, "history", step="15min")
        assert damaged_copies(rig).name in rig.alarms["store", "database"]
        assert is_in_control(rig)


async def test_a_database_removed_in_use_is_begun_again(rig):
    async with rig.running():
        (rig.state_dir / "ems.db").unlink()
        await rig.advance("1min")
        assert "removed or replaced" in rig.alarms["store", "database"]
        assert rig.query("SELECT id FROM plans") == [(1,)]


def test_nothing_that_was_set_aside_is_ever_overwritten(tmp_path):
    for text in "abc":
        (tmp_path / "ems.db").write_text(text)
        set_aside(tmp_path / "ems.db", "-wal", "")
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["a", "b", "c"]


async def test_after_kill_9_all_that_was_confirmed_is_there(rig):
    command = sys.executable, "-m", "tests.history.busy_daemon", rig.state_dir
    child = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    try:
        for _ in range(5):
            rounds = int(await child.stdout.readline())
    finally:
        child.kill()
        await child.wait()
    with closing(sqlite3.connect(f"file:{rig.state_dir}/ems.db?mode=ro", uri=True)) as left:
        assert left.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        for rows in (
            "plans WHERE reason LIKE '%request%'",
            "writes WHERE point = 'ess.power_setpoint_kw' AND value > 0",
            "alarms WHERE kind = 'server'",
            "audit WHERE action = 'override'",
        ):
            assert left.execute(f"SELECT count(*) FROM {rows}").fetchone()[0] >= rounds, rows
    rig.solver.may_answer.clear()
    async with rig.running():
        status = await do(rig, "status")
        assert (status["mode"], status["orders"][0]["id"] >= rounds) == ("plan", True)
        assert status["unacknowledged_alarms"] >= rounds


async def test_a_record_that_cannot_be_stored_does_not_block_the_others(rig, logs):
    async with rig.running():
        rig.daemon.recorder.means(pd.DataFrame({"a": ["text"]}, pd.DatetimeIndex([rig.now()])))
        await rig.advance("2min")
        assert (rig.query("SELECT count(*) FROM snapshots"), rig.alarms) == ([(3,)], {})
    assert [each["event"] for each in logs].count("record not stored") == 1
