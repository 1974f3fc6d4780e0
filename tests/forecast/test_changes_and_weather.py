"""The learner where "as yesterday" is hard to beat, and with the weather."""

from datetime import UTC

import numpy as np
import pandas as pd
import pytest
from pvlib.solarposition import get_solarposition

from ems.data.series import Forecast
from ems.forecast.learning import Learner
from ems.forecast.learning.days import Rows
from ems.forecast.learning.meter_gains import meter_gains
from ems.forecast.prepare import prepare
from tests.forecast.made_up import HOUR, HOURS, OPENING, SUN, frame, wandering
from tests.forecast.sources.bench import shop

DAYS = np.arange(63)[:, None]
NOISE = np.random.default_rng(0).normal(size=(63, 24))


def error_kw(table, days, air_c=None):
    rows, learner = Rows.of(frame(kw=table), UTC, HOUR), Learner(UTC, HOUR)
    air = None if air_c is None else Rows(rows.clock, {"kw": air_c.ravel()})
    made = [learner.predict(rows[: d * 24], rows.clock[d * 24 :][:24], air)["kw"] for d in days]
    return np.abs(np.array(made) - table[days]).mean()


def switched(chance, count):
    return np.cumsum(np.random.default_rng(3).random(count) < chance) % 2


CHANGES = {
    "a fast trend": OPENING * 1.05**DAYS,
    "a rise in level": OPENING + 40 * (DAYS >= 45) + 2 * NOISE,
    "a fall in level": OPENING * np.where(DAYS >= 45, 0.3, 1) + NOISE,
    "a new timetable": np.where(DAYS >= 45, np.roll(OPENING, -4), OPENING) + 2 * NOISE,
    "a drifting timetable": 20 + 60 * ((HOURS - DAYS // 3) % 24 < 8) + NOISE,
    "campaigns of days": 5 + OPENING * switched(0.15, 63)[:, None] + NOISE,
    "on and off for days": 50.0 * switched(0.015, 63 * 24).reshape(63, 24),
    "the first heating": OPENING * (DAYS >= 45) * (1 + 0.03 * NOISE),
    "the last heating": OPENING * (DAYS < 45) * (1 + 0.03 * NOISE),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_in_three_weeks_of_change_it_is_not_much_worse_than_yesterday(kind):
    table, days = CHANGES[kind], np.arange(42, 63)
    assert error_kw(table, days) < 1.4 * np.abs(table[days] - table[days - 1]).mean()


def test_days_that_begin_to_repeat_exactly_are_soon_forecast_exactly():
    table = np.where(DAYS < 40, OPENING + 5 * NOISE, np.roll(OPENING, 7))
    assert error_kw(table, np.arange(43, 55)) < 0.05


def test_the_temperature_is_used_where_it_helps_and_does_no_harm_elsewhere():
    air_c, days = 8 + 4 * wandering(63, 30, seed=1), np.arange(42, 63, 2)
    heating = OPENING + 4 * (16 - air_c).clip(0) + NOISE
    assert error_kw(heating, days, air_c) < 0.5 * error_kw(heating, days)
    unrelated, days = OPENING + 5 * wandering(63, 30, seed=2), np.arange(3, 21)
    assert error_kw(unrelated, days, air_c) < 1.03 * error_kw(unrelated, days)


def test_pv_is_corrected_for_a_shadow_but_not_for_chance():
    promised = 50 * SUN * np.random.default_rng(1).uniform(0.3, 1, (63, 1))
    clouds = 1 + 0.15 * wandering(63, 4, seed=4)
    shaded = meter_gains(promised * clouds * np.where(HOURS >= 14, 0.4, 0.9), promised)
    assert shaded[-1, [10, 15]] == pytest.approx([0.9, 0.4], abs=0.08)
    assert (shaded[:2] == 1).all()  # nothing has been proved yet
    assert np.abs(meter_gains(promised * clouds, promised) - 1).mean() < 0.01


def test_an_hours_irradiance_follows_the_setting_sun_and_keeps_its_mean(tmp_path):
    pv = """[devices.pv]
    kind = "pv"
    bus = "ac"
    max_power_kw = 100
    series = "pv_kw"
    arrays = [{ modules = 400, module_power_w = 250 }]"""
    site = shop(tmp_path, load="10", more=pv)
    hours = pd.date_range("2025-12-15 13:00", periods=4, freq=HOUR, tz=UTC)
    weather = pd.DataFrame({"ghi_w_m2": [220.0, 90, 6, 2], "temperature_c": 10.0}, hours)
    table = prepare(site, [Forecast(weather, HOUR, "weather")])
    ghi = table.ghi_w_m2.to_numpy().reshape(4, 4)
    assert ghi.mean(axis=1) == pytest.approx(weather.ghi_w_m2.to_numpy())
    assert (np.diff(table.pv_kw[:9]) < 0).all()
    assert list(ghi[3]) == [2, 2, 2, 2]  # twilight
    sun = get_solarposition(table.index[4:8] + HOUR / 8, 41.11, 16.88)
    clear = np.sin(np.radians(sun.elevation.to_numpy())) ** 1.15
    assert ghi[1] == pytest.approx(90 * clear / clear.mean(), rel=0.01)
    # A plan that begins within the hour gets only what is left of it.
    late = prepare(site, [Forecast(weather, HOUR, "weather")], start=table.index[7].to_pydatetime())
    assert late.pv_kw.iloc[0] == pytest.approx(table.pv_kw.iloc[7])
