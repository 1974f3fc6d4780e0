from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from ems.forecast.learning import HISTORY, Learner
from ems.forecast.learning.scoring import mean_errors
from tests.needs import need_data

ROME = ZoneInfo("Europe/Rome")
STEP, HOUR, DAY = timedelta(minutes=15), timedelta(hours=1), timedelta(days=1)


def at(text):
    return datetime.fromisoformat(f"2025-{text}").replace(tzinfo=ROME).astimezone(UTC)


def office(start, end, noise_kw=0.0, holidays=(), step=STEP):
    """100 kW from 08:00 to 18:00 on working days, and 20 kW otherwise."""
    times = pd.date_range(start, end, freq=step, inclusive="left")
    local = times.tz_convert(ROME)
    is_open = (local.hour >= 8) & (local.hour < 18) & (local.day_of_week < 5)
    is_open &= np.array([day not in holidays for day in local.date])
    noise = np.random.default_rng(1).normal(0, noise_kw, len(times))
    return pd.DataFrame({"kw": (20 + 80 * is_open + noise).clip(0)}, times)


def error_kw(forecast, actual):
    return (forecast["kw"] - actual["kw"].loc[forecast.index]).abs().mean()


@pytest.mark.parametrize("now", ["02-03 00:00", "02-03 09:22", "02-20 23:59", "01-01 00:15"])
def test_changing_the_future_changes_no_forecast(now):
    now, history = at(now), office(at("01-01"), at("03-01"), noise_kw=5)
    changed = history.copy()
    changed[changed.index + STEP > now] *= 7
    forecast = Learner(ROME).forecast(history, now, now + 2 * DAY)
    assert forecast.equals(Learner(ROME).forecast(changed, now, now + 2 * DAY))
    changed[changed.index + 2 * STEP > now] *= 7
    assert not forecast.equals(Learner(ROME).forecast(changed, now, now + 2 * DAY))


def test_a_forecast_does_not_depend_on_what_was_asked_before():
    history, learner, now = office(at("01-01"), at("02-01"), noise_kw=5), Learner(ROME), at("01-20")
    for other, moment in ((history, at("01-30")), (history * 2, now)):
        learner.forecast(other, moment, moment + DAY)
    fresh = Learner(ROME).forecast(history, now, now + DAY)
    assert learner.forecast(history, now, now + DAY).equals(fresh)


def test_one_measured_step_is_enough_and_none_gives_no_column():
    now = at("01-07 10:20")
    history = pd.DataFrame({"kw": [42.0], "new_kw": [np.nan]}, [at("01-07 10:00")])
    forecast = Learner(ROME).forecast(history, now, at("01-09"))
    assert list(forecast) == ["kw"]
    assert (forecast.index[0], forecast.index[-1]) == (at("01-07 10:15"), at("01-08 23:45"))
    assert forecast["kw"].to_numpy() == pytest.approx(42)
    assert list(Learner(ROME).forecast(pd.DataFrame(), now, at("01-09"))) == []


def test_it_improves_with_data():
    actual, now = office(at("01-01"), at("03-15"), noise_kw=10), at("03-06")
    truth = office(now, now + 4 * DAY)
    misses = [
        error_kw(Learner(ROME).forecast(actual[now - days * DAY :], now, now + 4 * DAY), truth)
        for days in (1, 7, 56)
    ]
    assert misses == sorted(misses, reverse=True)
    assert misses[-1] < 3


@pytest.mark.parametrize(("day", "steps"), [("03-30", 92), ("10-26", 100)])
def test_the_day_keeps_to_the_local_clock_when_that_changes(day, steps):
    now = at(day)
    actual = office(now - 28 * DAY, now + 4 * DAY)
    forecast = Learner(ROME).forecast(actual, now, now + 3 * DAY)
    assert sum(each.strftime("%m-%d") == day for each in forecast.index.tz_convert(ROME)) == steps
    assert error_kw(forecast, actual) < 0.5


def test_a_holiday_is_like_a_sunday_and_does_not_spoil_the_days_after():
    holidays = {date(2025, 4, 25), date(2025, 5, 1)}
    actual, now = office(at("03-31"), at("05-03"), holidays=holidays), at("05-01")
    assert (
        error_kw(Learner(ROME, STEP, holidays).forecast(actual, now, now + 2 * DAY), actual) < 0.5
    )
    assert error_kw(Learner(ROME).forecast(actual, now, now + DAY), actual) > 20


def test_gaps_and_a_wild_reading_do_little_harm():
    actual, now = office(at("01-01"), at("03-01"), noise_kw=2), at("02-26")
    history = actual.sample(frac=0.7, random_state=1).drop(
        actual[at("02-17") : at("02-25 12:00")].index, errors="ignore"
    )
    history.iloc[:50] = np.nan
    history.loc[at("02-04 12:00")] = 1000
    assert error_kw(Learner(ROME).forecast(history, now, now + DAY), actual) < 4


def test_the_latest_measurements_correct_the_next_hours_most():
    history, now = office(at("01-01"), at("02-06")), at("02-05 11:00")
    history[at("02-05 09:00") :] += 30
    raised = Learner(ROME).forecast(history, now, now + DAY)["kw"] - office(now, now + DAY)["kw"]
    assert 30 >= raised[now] > raised[now + 2 * HOUR] > raised[now + 8 * HOUR] >= 0
    assert raised[now] > 25


def test_a_bright_evening_brings_no_sun_at_night():
    times = pd.date_range(at("06-01"), at("06-30"), freq=STEP)
    local = times.tz_convert(ROME)
    sun = np.sin((local.hour + local.minute / 60 - 6) / 14 * np.pi).to_numpy().clip(0)
    history = pd.DataFrame({"kw": 40 * sun * np.random.default_rng(2).random(31)[local.day]}, times)
    now = at("06-29 18:00")
    history[now - 2 * HOUR :] = 40.0
    forecast = Learner(ROME).forecast(history, now, now + DAY)["kw"]
    assert forecast[now] > 20
    assert forecast[at("06-29 22:00") : at("06-30 04:00")].max() < 0.01


@pytest.mark.parametrize("minutes", [5, 20, 60])
def test_other_steps_and_units_give_the_same_picture(minutes):
    step, now = timedelta(minutes=minutes), at("01-22 07:00")
    actual = office(at("01-01"), at("01-25"), noise_kw=1, step=step)
    forecast = Learner(ROME, step).forecast(actual, now, now + DAY)
    assert error_kw(forecast, actual) < 2
    in_watts = Learner(ROME, step).forecast(actual * 1000, now, now + DAY)
    assert in_watts["kw"].to_numpy() == pytest.approx(1000 * forecast["kw"].to_numpy())


def test_a_series_of_zeros_stays_zero():
    forecast = Learner(ROME).forecast(
        office(at("01-01"), at("01-20")) * 0, at("01-19"), at("01-21")
    )
    assert (forecast["kw"] == 0).all()


def test_it_reports_its_feature_weights():
    history, learner = office(at("01-01"), at("03-01"), noise_kw=1), Learner(ROME)
    history[history.index.tz_convert(ROME).day_of_week == 2] += 30
    learner.forecast(history, at("03-01"), at("03-02"))
    weights = learner.weights("kw")
    assert max(weights, key=weights.get) == "this day of the week"


def test_all_forecasters_are_judged_on_the_same_steps():
    times = pd.date_range(at("01-01"), at("01-10"), freq=HOUR, inclusive="left")
    history = pd.DataFrame({"kw": np.arange(len(times)) // 24 * 1.0}, times)
    forecast = history + 0.5
    forecast[: at("01-07 23:00")] += 100
    assert mean_errors(history, forecast, ROME, HOUR) == {
        "kw": {"ems": 0.5, "yesterday": 1.0, "last_week": 7.0}
    }
    assert mean_errors(history[:48], forecast, ROME, HOUR) == {
        "kw": {"ems": 100.5, "yesterday": 1.0, "last_week": None}
    }


def test_measured_loads_are_forecast_better_than_by_repeating_a_day():
    """Every ninth day of the year; the benchmark takes them all."""
    year = pd.read_csv(need_data("reference/bari/year-2025.csv"), index_col="time")
    year = year.set_axis(pd.to_datetime(year.index, utc=True))[["load1_kw", "heat_kw"]]
    edges = pd.date_range("2025-01-01", "2026-01-01", tz=ROME).tz_convert(UTC).to_pydatetime()
    learner = Learner(ROME)
    days = [
        learner.forecast(year[edges[n] - HISTORY :], *edges[n : n + 2]) for n in range(0, 365, 9)
    ]
    errors = mean_errors(year, pd.concat(days), ROME, STEP)
    for name, target in (("load1_kw", 0.1), ("heat_kw", 0.2)):
        own, *simple = errors[name].values()
        assert own < (1 - target) * min(simple)


def test_an_error_at_hours_that_never_had_one_is_not_blown_up():
    now = at("01-06 23:00")
    history = office(at("01-01"), now) * 0 + 0.05
    history.loc[at("01-05 23:15") : at("01-05 23:45"), "kw"] = [17.0, 34.0, 51.0]
    history.loc[at("01-06 00:00") :, "kw"] = 50.0
    assert Learner(ROME).forecast(history, now, now + HOUR)["kw"].max() < 100
