"""A watched folder and a watched file."""

import os

import pytest

from ems.errors import EmsError, InputError
from ems.forecast.sources import files, folder
from ems.forecast.sources.offline import read_local
from tests.daemon.rig import query
from tests.forecast.sources.bench import FILE, FOLDER, at, hours, shop


def today(load_kw):
    return hours("10 00:00", "11 00:00", load_kw=load_kw)


async def drop(bench, name, text):
    """Returns whether a plan is asked for, once the file has settled."""
    bench.write(f"drop/{name}", text)
    assert not await bench.after("5s")
    return await bench.after("5s")


@pytest.fixture
async def watching(bench):
    async with bench.running(shop(bench.folder, FOLDER)):
        with pytest.raises(EmsError, match=r"no source gives load_kw .*drop: has no data yet"):
            await bench.plan()
        assert await drop(bench, "a.csv", today(10))
        assert set((await bench.plan()).load_kw) == {10}
        yield bench


@pytest.mark.parametrize("name", ["a.csv", "b.csv"])
async def test_a_half_written_file_is_not_read(watching, name):
    text = today(125)
    # Each piece ends within a number, so it would read as a sound table.
    for size in (text.index("125", 500) + 1, text.index("125", 600) + 2, len(text)):
        watching.write(f"drop/{name}", text[:size])
        assert not await watching.after("5s")
        assert set((await watching.plan()).load_kw) == {10}
    assert await watching.after("5s")
    assert set((await watching.plan()).load_kw) == {125}
    assert watching.alarms == {}


async def test_a_file_that_changes_while_it_is_read_is_dropped(watching, monkeypatch):
    def read_and_change(path, *more):
        monkeypatch.undo()
        forecast = files.read_forecast(path, *more)
        path.write_text(today(125))
        return forecast

    monkeypatch.setattr(files, "read_forecast", read_and_change)
    assert not await drop(watching, "b.csv", today(12))
    assert set((await watching.plan()).load_kw) == {10}


async def test_files_in_transit_and_of_other_kinds_are_passed_over(watching):
    for name in ("b.csv.part", ".b.csv", "~$b.xlsx", "b.pdf"):
        watching.write(f"drop/{name}", today(99))
    (watching.folder / "drop/old.csv").mkdir()
    assert not await drop(watching, "b.tmp", today(99))
    assert watching.source["state"] == "ok"


async def test_the_newer_file_counts_where_both_have_a_value(watching):
    os.utime(watching.folder / "drop/a.csv", (1e9, 1e9))
    assert await drop(watching, "0.csv", hours("10 12:00", "10 14:00", load_kw=30))
    load_kw = (await watching.plan()).load_kw
    assert [load_kw[at(f"10 {hour}:00")] for hour in (11, 12, 13, 14)] == [10, 30, 30, 10]


async def test_only_a_change_that_matters_calls_for_a_plan(watching):
    assert not await drop(watching, "a.csv", today(10.05))
    assert not await drop(watching, "a.csv", today(lambda t: 50 if t.hour < 10 else 10))
    assert not await drop(watching, "b.csv", hours("11 00:00", "12 00:00", load_kw=50))
    assert await drop(watching, "a.csv", today(10.5))


@pytest.mark.parametrize(
    ("text", "cause"),
    [(today(-3), "line 12, column load_kw: must be at least 0"), ("hello", "time")],
    ids=["value", "no table"],
)
async def test_a_bad_file_raises_an_alarm_and_costs_the_others_nothing(watching, text, cause):
    await drop(watching, "b.csv", text)
    assert "b.csv" in watching.alarms["folder"]
    assert cause in watching.alarms["folder"]
    assert set((await watching.plan(strict=True)).load_kw) == {10}
    (watching.folder / "drop/b.csv").unlink()
    await watching.after("5s")
    assert watching.alarms == {}


async def test_a_folder_that_goes_and_comes_back(watching):
    path = (watching.folder / "drop").rename(watching.folder / "gone")
    assert set((await watching.plan()).load_kw) == {10}
    assert "no such file or directory" in watching.alarms["folder"]
    path.rename(watching.folder / "drop")
    assert await watching.after("5s")
    await watching.plan()
    assert watching.alarms == {}


async def test_a_mistake_in_a_file_is_refused_or_else_stood_in_for(bench):
    bench.write("day.csv", today(10))
    async with bench.running(shop(bench.folder, FILE)):
        await bench.plan()
        bench.write("day.csv", today(lambda t: "dear" if t.hour == 20 else 12))
        with pytest.raises(InputError, match=r"day\.csv, line 22, column load_kw"):
            await bench.plan(strict=True)
        assert set((await bench.plan()).load_kw) == {10}
        assert set(bench.alarms) == {"file", "fallback"}
        bench.write("day.csv", today(12))
        assert await bench.after("5s")
        assert set((await bench.plan()).load_kw) == {12}
        assert bench.alarms == {}


async def test_a_misspelt_column_is_named(bench):
    bench.write("day.csv", hours("10 00:00", "11 00:00", laod_kw=10))
    async with bench.running(shop(bench.folder, FILE)):
        with pytest.raises(InputError, match=r"no column 'load_kw'.*if 'laod"):
            await bench.plan(strict=True)


def test_a_command_waits_for_a_folder_to_rest_and_refuses_a_growing_file(bench, monkeypatch):
    site = shop(bench.folder, FOLDER.replace("}", ', unchanged_for = "1h" }'))
    path, waits_s = bench.write("drop/a.csv", today(10)), []
    monkeypatch.setattr(folder.time, "sleep", waits_s.append)
    assert [each.origin for each in read_local(site, *site.forecast.sources)] == [str(path)]
    assert 3000 < waits_s[0] <= 3600
    monkeypatch.setattr(folder.time, "sleep", lambda _: path.write_text(today(125)))
    with pytest.raises(InputError, match=r"a\.csv: is still being written"):
        read_local(site, *site.forecast.sources)


async def test_a_trial_sees_a_new_forecast_and_leaves_the_replan_pending(bench):
    bench.write("day.csv", hours("10 00:00", "13 00:00", load_kw=10))
    async with bench.running(shop(bench.folder, FILE)):
        await bench.plan()
        bench.write("day.csv", hours("10 00:00", "13 00:00", load_kw=200))
        tried = await bench.forecasts.gather(bench.time, at("12 00:00"), is_trial=True)
        assert set(tried.load_kw) == {200}
        assert await bench.after("1min")
    assert not query(bench.state_dir, "SELECT * FROM means WHERE value = 200")
