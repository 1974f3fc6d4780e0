"""Means, queries over them, and what keeps the database small."""

import csv
import io
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from ems.errors import InputError
from ems.field.field import WriteResult
from ems.history.csv_export import to_csv
from ems.history.events import Entry
from ems.history.means import read_means
from tests.daemon.rig import CHP, bari
from tests.operations.helpers import do

pytestmark = pytest.mark.usefixtures("logs")

METER = "grid.import_kwh"


async def test_means_cover_good_values_join_across_a_restart_and_reach_the_present(rig):
    start = rig.now()
    async with rig.running():
        await rig.advance("4min")
        rig.field.dead.add("grid")
        await rig.advance("2min")
        rig.daemon.recorder.series(rig.now(), {"series.heat_kw": 4.0, "series.odd": np.nan})
    rig.field.dead.clear()
    rig.field.values[METER] = 100.0
    async with rig.running():
        rig.daemon.recorder.series(rig.now(), {"series.heat_kw": 1.0})
        rig.daemon.recorder.series(rig.now(), {"series.heat_kw": 1.0})
        await rig.advance("16min")
        quarters = await do(rig, "history", points=[METER, "series.*"], step="15min")
        minutes = await do(rig, "history", points=[METER], start="10:03", end="10:08")
    first, second = quarters["values"][METER]
    assert (40 < first < 80, second) == (True, 100)
    assert quarters["values"]["series.heat_kw"] == [2, None]
    assert quarters["time"] == ["2026-06-10T10:00:00+02:00", "2026-06-10T10:15:00+02:00"]
    assert (minutes["step_s"], minutes["values"]) == (60, {METER: [0, 0, None, 100, 100]})
    frame = read_means(rig.state_dir, [METER, "series.odd"], start, start + timedelta(minutes=45))
    assert frame.index.equals(pd.date_range(start, periods=3, freq="15min"))
    np.testing.assert_allclose(frame.T, [[first, 100, np.nan], [np.nan] * 3], atol=1e-4)


def test_without_a_database_there_are_no_means_and_nothing_is_created(tmp_path):
    start = datetime(2026, 6, 10, tzinfo=UTC)
    frame = read_means(tmp_path, ["a"], start, start + timedelta(hours=1))
    assert (frame.shape, frame["a"].isna().all(), list(tmp_path.iterdir())) == ((4, 1), True, [])


async def test_imports_replace_and_days_follow_the_calendar_across_both_clock_changes(rig):
    times = pd.date_range("2025-10-01", "2026-04-01", freq="15min", tz="Europe/Rome")
    async with rig.running():
        rig.daemon.recorder.means(pd.DataFrame({"imported.day": 99.0}, times[2000:3000]))
        rig.daemon.recorder.means(pd.DataFrame({"imported.day": times.day}, times))
        for first, days in (("2025-10-25", [25, 26, 27]), ("2026-03-28", [28, 29, 30])):
            asked = {"points": ["imported"], "start": first, "duration": "70h"}
            daily = await do(rig, "history", **asked, step="1d")
            assert daily["values"] == {"imported.day": days}
            assert {moment[11:19] for moment in daily["time"]} == {"00:00:00"}
        for day, hours in (("2025-10-26", 25), ("2026-03-29", 23)):
            hourly = await do(
                rig, "history", points=["imported"], start=day, end="24:00", step="1h"
            )
            assert hourly["values"] == {"imported.day": [int(day[-2:])] * hours}
        year = await do(rig, "history", points=["imported"], duration="365d")
        assert (year["step_s"], len(year["time"])) == (7 * 86400, 53)


async def test_queries_beyond_the_limits_are_refused_with_the_way_out(rig):
    refused = [
        ({"duration": "365d", "step": "15min"}, "35,040 rows .* 10,000 rows"),
        ({"duration": "365d", "step": "1h", "points": ["[bce]*"]}, "100,000 values"),
        ({"duration": "3d", "step": "1min"}, "multiple of 15min for more than 2d"),
        ({"step": "1500ms"}, "whole seconds"),
        ({"duration": "9999d"}, "longer than 3660 days"),
        ({"start": "2026-06-10", "end": "2026-06-09"}, "end: must be after"),
        ({"points": ["ess.soc"]}, "nothing is stored of 'ess.soc'"),
        ({"points": ["a"] * 51}, "at most 50"),
        ({"of": "writes", "limit": 10_001}, "limit: must be less than or equal to 10000"),
    ]
    async with rig.running():
        for arguments, cause in refused:
            with pytest.raises(InputError, match=cause):
                await do(rig, "history", **arguments)


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers():
    notes = ["=1+1", " @SUM(A1)", "-2", "a;=1", 'say "x",\n+y']
    entry = {"time": "t", "who": "", "action": "", "arguments": {}, "outcome": "", "message": ""}
    text = to_csv({"entries": [entry | {"note": note} for note in notes]})
    written = [row["note"] for row in csv.DictReader(io.StringIO(text))]
    assert written == ["'=1+1", "'@SUM(A1)", "'-2", "a;'=1", 'say "x", +y']
    assert to_csv({"time": ["t"], "values": {"=a": [-1.5], "b": [None]}}) == "time,'=a,b\nt,-1.5,\n"


async def test_writes_older_than_a_week_are_thinned_and_newer_ones_are_not(rig):
    week_ago = rig.now() - timedelta(days=7)
    async with rig.running():
        for second in range(-7200, 7200, 30):
            outcome = "refused" if second == -7170 else "ok"
            result = WriteResult("a.b", second, None, outcome)
            rig.daemon.recorder.writes(week_ago + timedelta(seconds=second), [result], None)
        for _ in range(3):
            await rig.advance("10min")
    kept = [value for (value,) in rig.query("SELECT value FROM writes WHERE point = 'a.b'")]
    assert kept == [-7170, *range(-6930, 1800, 300), *range(1800, 7200, 30)]


async def test_retention_covers_means_alarms_and_the_audit_log_but_spares_active_alarms(rig):
    async with rig.running(bari(storage={"retention": "20min"})):
        for subject in ("gone", "lasting"):
            rig.daemon.alarms.set("server", subject, subject)
        rig.daemon.alarms.clear("server", "gone")
        await rig.advance("50min")
        assert rig.query("SELECT subject FROM alarms") == [("lasting",)]
        assert rig.query("SELECT * FROM audit") == []
        ended = f"time_s + 900 <= {rig.now().timestamp()}"  # prices and forecasts are stored ahead
        assert rig.query(f"SELECT DISTINCT time_s % 3600 / 60 FROM means WHERE {ended}") == [(30,)]


async def test_a_switching_is_stored_at_once(rig):
    sql = "SELECT state ->> 'on', state ->> 'since' FROM device_states WHERE device = 'chp2'"
    async with rig.running(bari(storage={"record_every": "1h"})):
        await rig.advance("1min")
        await do(rig, "override", device="chp2", kw=20, duration="1h")
        await rig.advance("0s")
        assert rig.query(sql) == [(1, rig.now().timestamp())]
        writes = await do(rig, "history", of="writes", points=["chp1"], limit=1)
        assert [(each["point"], each["value"]) for each in writes["writes"]] == [(CHP, 33)]


async def test_a_wrong_clock_deletes_nothing_and_pruning_catches_up_after_a_downtime(rig):
    site, start = bari(storage={"retention": "1d"}, control={"cycle": "5min"}), rig.now()
    old = "SELECT count(*) FROM audit WHERE who = 'old'"
    async with rig.running(site):
        for hours in (1, 19.25):
            rig.daemon.recorder.audit(Entry(start - timedelta(hours=hours), "old", "pause"))
        rig.daemon.recorder.writes(start, [WriteResult("a.b", 1, None, "ok")] * 3, None)
        for wrong in ("2046-06-10T08:00Z", "2016-06-10T08:00Z"):
            rig.set_time(wrong)
            await rig.advance("0s")
        assert rig.query(old) == [(2,)]
        assert rig.query("SELECT count(*) FROM writes WHERE point = 'a.b'") == [(3,)]
    rig.set_time("2026-06-10T13:00Z")
    async with rig.running(site):
        assert rig.query(old) == [(2,)]
        for _ in range(5):  # passes that wait for the disk together count as one
            await rig.advance("10min")
        assert rig.query(old) == [(1,)]


@pytest.mark.parametrize("is_demo", [False, True])
async def test_records_from_the_future_are_the_latest_only_in_a_demo(rig, is_demo):
    async with rig.running(is_demo=is_demo):
        await rig.advance("1min")
        rig.query("INSERT INTO snapshots SELECT time_s + 1e9, layout_id, readings FROM snapshots")
        found = await do(rig, "history", points=["ess.soc_percent"], duration="1h", step="15min")
    assert found["end"][:4] == ("2058" if is_demo else "2026")
    assert found["values"]["ess.soc_percent"][-1] == 50
