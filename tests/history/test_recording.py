"""What is stored, what a restart makes of it, and databases that must be left alone."""

import sqlite3
from contextlib import closing

import pytest

from ems.errors import EmsError, InputError
from ems.history import schema
from ems.history.database import Database
from ems.history.plans import read_plan_request
from ems.planning.request import PlanRequest
from tests.daemon.rig import CHP, bari, query


async def test_measurements_read_back_with_their_quality(rig):
    rig.field.values["grid.import_kwh"] = 12345678.91
    async with rig.running(bari(control={"cycle": "1s"})):
        await rig.advance("15s")
        rig.field.dead.add("grid")
        await rig.advance("10s")
    start_s = rig.now().timestamp() - 25
    sql = "SELECT time_s - ?, value, quality FROM measurements WHERE point = 'grid.import_kwh'"
    assert rig.query(sql, start_s) == [
        (0, 12345678.91, "good"),
        (10, 12345678.91, "good"),
        (20, None, "no reply"),
    ]


async def test_a_plan_is_read_back_with_its_inputs_with_or_without_a_daemon(rig):
    async with rig.running():
        await rig.operations.replan()
        assert read_plan_request(rig.state_dir, None)[0] == 2
    plan_id, request, plan = read_plan_request(rig.state_dir, 1)
    asked, stored = rig.solver.requests[0], PlanRequest.from_json(request)
    assert (plan_id, plan["steps"]) == (1, 56)
    assert (stored.states, stored.start) == (asked.states, asked.start)
    assert stored.forecast.to_numpy().tolist() == asked.forecast.to_numpy().tolist()
    for absent in (3, 10**30):
        with pytest.raises(InputError, match=rf"no plan {absent} .* holds 1 to 2"):
            read_plan_request(rig.state_dir, absent)


def test_reading_a_plan_creates_nothing(tmp_path):
    with pytest.raises(EmsError, match="no plan is stored"):
        read_plan_request(tmp_path, None)
    assert not list(tmp_path.iterdir())


async def test_a_restart_follows_the_stored_plan_at_once_and_remembers_run_times(rig):
    chp1 = {"min_power_kw": 20, "min_up": "30min", "maintenance": ["2027-01-01T08:00/2027-01-02"]}
    devices = {"chp1": chp1, "grid": {"islanded": ["22:00-02:00"]}}
    site = bari(devices=devices, control={"on_stop": "hold"})
    async with rig.running(site):
        rig.field.values |= {"chp1.power_kw": 60.0, "chp1.running": 1.0}
        started_s = rig.now().timestamp()
        await rig.advance("20min")
    rig.solver.may_answer.clear()
    async with rig.running(site):
        status = await rig.operations.status()
        assert (status["state"], status["plan_id"], rig.field.values[CHP]) == ("ok", 1, 34)
        assert len(rig.solver.requests) == 1, "the next plan waits to see what that has started"
        rig.solver.may_answer.set()
        await rig.advance("1min")
        assert rig.query("SELECT id FROM plans") == [(1,), (2,)]
    assert rig.solver.requests[-1].states["chp1"]["since"] == started_s


@pytest.mark.parametrize("change", ["limit", "strategy", "expiry", "damage"])
async def test_a_stored_plan_that_no_longer_fits_is_not_followed(rig, change):
    async with rig.running():
        pass
    site = {
        "limit": bari(devices={"chp1": {"max_power_kw": 90}}),
        "strategy": bari(planning={"strategy": "c3"}),
    }.get(change)
    if change == "expiry":
        rig.set_time("2026-06-11T08:00Z")
    if change == "damage":
        rig.query("UPDATE plans SET plan = x'00'")
    rig.solver.may_answer.clear()
    async with rig.running(site):
        assert rig.daemon.state == "starting"
        rig.solver.may_answer.set()
        await rig.advance("0s")
        assert (await rig.operations.status())["plan_id"] == 2


async def test_old_records_go_but_the_plan_in_force_stays(rig):
    async with rig.running(bari(storage={"retention": "20min"})):
        await rig.advance("110min")
    oldest_s = rig.now().timestamp() - 20 * 60
    assert rig.query("SELECT min(time_s) FROM snapshots") == [(oldest_s,)]
    assert rig.query("SELECT min(time_s) FROM writes") == [(oldest_s,)]
    assert rig.query("SELECT id FROM plans") == [(2,)]


async def test_plan_ids_grow_even_after_the_plans_were_deleted(rig):
    async with rig.running():
        pass
    rig.query("DELETE FROM plans")
    async with rig.running():
        assert rig.query("SELECT id FROM plans") == [(2,)]


def newer(directory):
    Database(directory).close()
    query(directory, "PRAGMA user_version = 99")


@pytest.mark.parametrize(
    ("make", "is_demo", "cause"),
    [
        (newer, False, "version 99 needs a newer microgrid-ems"),
        (lambda where: query(where, "CREATE TABLE mine (x)"), False, "another program's"),
        (lambda where: Database(where).close(), True, "a real daemon's data"),
        (lambda where: Database(where, is_demo=True).close(), False, "a demo's simulated data"),
    ],
)
def test_a_database_that_is_not_ours_is_refused_untouched(tmp_path, make, is_demo, cause):
    make(tmp_path)
    before = (tmp_path / "ems.db").read_bytes()
    with pytest.raises(InputError, match=rf"ems\.db: .*{cause}"):
        Database(tmp_path, is_demo=is_demo)
    assert (tmp_path / "ems.db").read_bytes() == before


def test_a_migration_keeps_the_records_and_a_failed_one_changes_nothing(tmp_path, monkeypatch):
    Database(tmp_path).close()
    query(tmp_path, "INSERT INTO writes VALUES (1, 'a.b', 2, 2, 'ok', NULL)")
    known, step = schema.MIGRATIONS, "ALTER TABLE writes ADD COLUMN note TEXT DEFAULT 'old';"

    monkeypatch.setattr(schema, "MIGRATIONS", [*known, step, "DROP TABLE absent;"])
    with pytest.raises(EmsError, match="no such table"):
        Database(tmp_path)
    assert query(tmp_path, "PRAGMA user_version") == [(len(known),)]

    monkeypatch.setattr(schema, "MIGRATIONS", [*known, step])
    Database(tmp_path).close()
    assert query(tmp_path, "SELECT point, note FROM writes") == [("a.b", "old")]
    assert query(tmp_path, "PRAGMA user_version") == [(len(known) + 1,)]


async def test_a_long_query_does_not_hold_up_the_daemons_records(rig):
    async with rig.running():
        with closing(sqlite3.connect(rig.state_dir / "ems.db")) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM measurements").fetchone()
            await rig.advance("2min")
        assert rig.query("SELECT count(*) FROM snapshots") == [(3,)]
