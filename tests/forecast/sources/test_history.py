"""Fallbacks for a missing forecast, learned forecasts, and their errors."""

from datetime import UTC, datetime

import pandas as pd
import pytest

from ems.cli.status_text import _forecast as status_lines
from ems.errors import EmsError, InputError
from ems.forecast.live.fallback import as_on_earlier_days
from ems.forecast.time_grid import QUARTER
from tests.forecast.sources.bench import FILE, ROME, at, hours, shop

LEARNED = '{ kind = "learned" }'


def working_day(time):
    return 50 if 8 <= time.hour < 18 else 10


def measure(bench, start, end, load_kw):
    """As if the daemon had run then."""
    times = pd.date_range(at(start), at(end), freq="15min", inclusive="left")
    values = [load_kw(time) for time in times.tz_convert(ROME)]
    bench.recorder.means(pd.DataFrame({"series.load_kw": values}, times))


async def test_a_missing_forecast_falls_back_to_the_last_known_and_then_to_history(bench):
    text = hours("10 00:00", "11 00:00", load_kw=20, price=lambda time: time.hour / 100)
    path = bench.write("day.csv", text)
    site = shop(bench.folder, FILE, price='"price"')
    async with bench.running(site):
        before = await bench.plan()
    path.unlink()
    async with bench.running(site):
        assert (await bench.plan(strict=True)).equals(before)
        assert bench.alarms == {
            "file": f"{path}: no such file or directory",
            "fallback": "a forecast is missing, so the plan uses the last known forecast for "
            "load_kw, price",
        }
        table = await bench.plan("11 09:00")
        assert (set(table.load_kw), table.price[at("11 17:00")]) == ({20}, 0.17)
        assert "the values of an earlier day for load_kw, price" in bench.alarms["fallback"]
    async with bench.running(site):
        measure(bench, "10 00:00", "20 09:00", working_day)
        table = await bench.plan("20 09:00")
        assert [table.load_kw[at(f"20 {h}:00")] for h in (12, 22)] == pytest.approx([50, 10], abs=2)
        assert (
            "Forecast fallback: load_kw from 2026-06-20 09:00 to 2026-06-21 00:00: "
            "a forecast learnt from the measurements"
        ) in status_lines(bench.forecasts.status())
        assert table.price[at("20 17:00")] == 0.17
        bench.write("day.csv", hours("20 00:00", "21 00:00", load_kw=7, price=0.3))
        assert await bench.after("5s")
        assert set((await bench.plan()).load_kw) == {7}
        assert (bench.alarms, bench.fallbacks) == ({}, [])


async def test_the_alarm_comes_when_the_filled_in_hours_do(bench):
    bench.write("day.csv", hours("10 00:00", "11 00:00", load_kw=working_day))
    async with bench.running(shop(bench.folder, FILE)):
        assert (await bench.plan("10 23:00")).load_kw[at("11 09:00")] == 50
        assert (bench.alarms, len(bench.fallbacks)) == ({}, 1)
        await bench.after("1h")
        assert set(bench.alarms) == {"fallback"}
        assert bench.source["state"] == "no_data"
        assert bench.source["message"].endswith("day.csv: its data has ended")


async def test_a_rolling_forecast_that_drops_the_present_hour_is_no_fault(bench):
    bench.write("day.csv", hours("10 10:00", "11 00:00", load_kw=20))
    async with bench.running(shop(bench.folder, FILE)):
        await bench.plan()
        bench.write("day.csv", hours("10 11:00", "11 00:00", load_kw=30))
        assert list((await bench.plan("10 10:30")).load_kw[:3]) == [20, 20, 30]
        assert bench.fallbacks == [("load_kw", "last_known", "10T10:30", "10T11:00")]
        assert bench.alarms == {}


async def test_a_plan_ends_where_no_fallback_has_a_value(bench):
    bench.write("day.csv", hours("10 10:00", "10 16:00", price=0.2))
    async with bench.running(shop(bench.folder, FILE, load="5", price='"price"')):
        assert (await bench.plan()).index[-1] == at("10 15:45")
        with pytest.raises(EmsError, match=r"no source gives price .* its data has ended"):
            await bench.plan("10 17:00")


def test_earlier_days_go_by_the_local_clock_also_when_it_changes():
    def day(month, date):
        start = pd.Timestamp(datetime(2026, month, date, tzinfo=ROME))
        return pd.date_range(start, start + pd.DateOffset(days=1), freq="h")[:-1].tz_convert(UTC)

    def repeated(known, wanted):
        table = pd.DataFrame({"hour": known.tz_convert(ROME).hour.astype(float)}, known)
        return list(as_on_earlier_days(table, wanted, ROME).hour)

    assert repeated(day(10, 24), day(10, 25)) == [0, 1, 2, *range(2, 24)]
    assert repeated(day(3, 28), day(3, 29)) == [0, 1, *range(3, 24)]
    assert repeated(day(3, 29), day(3, 30)) == [0, 1, 1, *range(3, 24)]


async def test_learning_works_from_the_first_measurement_and_improves(bench):
    site = shop(bench.folder, LEARNED)
    async with bench.running(site):
        with pytest.raises(EmsError, match="no source gives load_kw"):
            await bench.plan()
        await bench.after("1s", load_kw=50)
        assert (await bench.plan()).load_kw.to_numpy() == pytest.approx(50)
        assert bench.alarms == {}
        for _ in range(96):
            await bench.after("15min", load_kw=working_day((bench.time + QUARTER).astimezone(ROME)))
    async with bench.running(site):
        load_kw = (await bench.plan()).load_kw
        assert [load_kw[at(f"11 {h}:00")] for h in (15, 22)] == pytest.approx([50, 10], abs=5)


async def test_imported_history_is_learned_from_and_measurements_correct_the_next_hours(bench):
    bench.write("past.csv", hours("01 00:00", "10 00:00", meter=working_day))
    history = 'history = [{ path = "past.csv", columns = { load_kw = "meter" } }]'
    async with bench.running(shop(bench.folder, f'{{ kind = "learned", {history} }}')):
        load_kw = (await bench.plan()).load_kw
        assert [load_kw[at(f"10 {h}:00")] for h in (12, 22)] == pytest.approx([50, 10], abs=1)
        measure(bench, "10 10:00", "10 11:00", lambda _: 70)
        load_kw = (await bench.plan("10 11:00")).load_kw
        assert load_kw[at("10 11:00")] > 60 > load_kw[at("10 17:00")]


async def test_a_history_file_or_series_that_cannot_serve_is_told(bench):
    bench.write("past.csv", hours("01 00:00", "10 00:00", meter=5))
    source = '{ kind = "learned", history = [{ path = "past.csv" }] }'
    async with bench.running(shop(bench.folder, source)):
        await bench.after("1s", load_kw=50)
        await bench.plan()
        assert "past.csv: has none of load_kw" in bench.alarms["learned"]
    with pytest.raises(InputError, match=r"line 7.*'lod_kw': did you mean 'load_kw'"):
        async with bench.running(shop(bench.folder, '{ kind = "learned", series = ["lod_kw"] }')):
            pass


async def test_the_error_is_that_of_the_last_forecast_before_each_of_seven_days(bench):
    site = shop(bench.folder, FILE)
    bench.write("day.csv", hours("01 00:00", "20 00:00", load_kw=90))
    async with bench.running(site):
        await bench.plan("08 14:00")
        bench.write("day.csv", hours("01 00:00", "20 00:00", load_kw=20))
        for day in range(7, 15):
            await bench.plan(f"{day:02} 23:00")
        bench.write("day.csv", hours("01 00:00", "20 00:00", load_kw=30))
        await bench.plan("15 09:00")
        assert bench.forecasts.status()["errors"] == []
        measure(bench, "01 00:00", "16 00:00", lambda time: 2 * time.day)
    bench.time = at("16 00:00")
    async with bench.running(site):
        await bench.after("1s")
        status = bench.forecasts.status()
    mae = sum(abs(2 * day - 20) for day in range(9, 16)) / 7
    figures = {"mae": pytest.approx(mae), "mae_yesterday": pytest.approx(2)}
    figures |= {"coverage_80": None, "pinball_loss": None}
    assert status["errors"] == [{"source": "file", "series": "load_kw", "unit": "kW", **figures}]
    line = "Forecast of load_kw by file: 4.571 kW off a day ahead; as yesterday 2"
    assert line in status_lines(status)
