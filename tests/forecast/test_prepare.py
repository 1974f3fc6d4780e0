import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ems.data.reader import read_forecast
from ems.forecast.file_arguments import read_sample_day
from ems.forecast.prepare import prepare
from ems.site.loading import load_site
from tests.data.helpers import ROME, SHOP, at, forecast, make_site, refusal

NAN = math.nan
PRICES = forecast("1d", price=[0.1])
WEATHER = {"ghi_w_m2": [500], "temperature_c": [25], "wind_speed_m_s": [14]}


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    return make_site(tmp_path_factory.mktemp("shop"))


@pytest.fixture(scope="module")
def bari():
    return load_site("bari")


@pytest.fixture
def demand():
    """All that bari needs for a day, but for sun and wind."""
    names = ("load1_kw", "load2_kw", "heat_kw", "buy_price", "sell_price")
    return forecast("1d", **{name: [0.1] for name in names})


def loads(site, *forecasts, **options):
    return prepare(site, [PRICES, *forecasts], **options)["load_kw"].tolist()


def file_with(folder, *rows, header="time,load_kw,price"):
    lines = [f"2025-07-15 {hour:02}:00,{row}" for hour, row in enumerate(rows)]
    (folder / "day.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
    return read_forecast(folder / "day.csv", ROME)


@pytest.mark.parametrize(
    ("step", "given_kw", "expected_kw"),
    [
        ("30min", [4, 8], [4, 4, 8, 8]),
        ("5min", [1, 2, 6, 0, 0, 3], [3, 1]),
        ("20min", [3, 6, 12], [3, 5, 8, 12]),
    ],
)
def test_other_steps_become_means_over_time(shop, step, given_kw, expected_kw):
    assert loads(shop, forecast(step, load_kw=given_kw)) == pytest.approx(expected_kw)


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.sampled_from([1, 6, 10, 12, 20, 45, 60, 90]), st.integers(0, 1000))
def test_energy_is_conserved(shop, minutes, seed):
    given_kw = np.random.default_rng(seed).uniform(0, 500, 180 // minutes)
    planned_kw = loads(shop, forecast(f"{minutes}min", load_kw=given_kw))
    assert sum(planned_kw) * 15 == pytest.approx(given_kw.sum() * minutes)


def test_the_default_span_is_the_whole_steps_that_every_series_covers(shop):
    table = prepare(shop, [PRICES, forecast("5min", at(1) - timedelta(minutes=5), load_kw=[1] * 8)])
    assert list(table.index) == [at(1), at(1.25)]
    assert table.index.tz == UTC


def test_the_first_step_needs_data_only_from_the_start(shop):
    start = at(1) + timedelta(minutes=7)
    table = prepare(shop, [PRICES, forecast("8min", start, load_kw=[5, 9, 9])], start=start)
    assert table["load_kw"].to_dict() == {at(1): 5, at(1.25): pytest.approx(9)}


def test_steps_follow_a_clock_that_is_half_an_hour_from_utc(tmp_path):
    site = make_site(
        tmp_path, SHOP.replace("Europe/Rome", "Asia/Kolkata") + '[planning]\nstep="1h"'
    )
    start = datetime(2025, 7, 15, tzinfo=ZoneInfo("Asia/Kolkata"))
    table = prepare(site, [forecast("1h", start, load_kw=[1, 2], price=[1, 1])])
    assert (table.index[0], table["load_kw"].tolist()) == (start, [1, 2])


def test_a_later_forecast_overrides_where_it_has_a_value(shop):
    earlier = forecast(load_kw=[1, -7, 1, 1])
    later = forecast(start=at(0.25), load_kw=[2, NAN, 2, 2])
    assert loads(shop, earlier, later) == [1, 2, 1, 2, 2]


def test_text_in_a_later_forecast_is_not_hidden_by_an_earlier_one(shop, tmp_path):
    later = file_with(tmp_path, "1,0.1", "1O,0.1")
    assert "line 3" in str(refusal(loads, shop, forecast("1d", load_kw=[1]), later))


def test_unneeded_columns_and_rows_may_hold_anything(shop, tmp_path):
    day = file_with(tmp_path, "1,0.1,?,inf", "oops,,?,", header="time,load_kw,price,note,note")
    assert prepare(shop, [day], end=at(1))["load_kw"].tolist() == [1] * 4


def test_series_named_with_capitals_match_and_keep_the_site_s_spelling(tmp_path):
    site = make_site(tmp_path, SHOP.replace('"load_kw"', '"Load_kW"'))
    assert prepare(site, [file_with(tmp_path, "3,0.1", "3,0.1")])["Load_kW"].tolist() == [3] * 8


def test_a_site_of_constants_needs_only_a_span(tmp_path):
    site = make_site(tmp_path, SHOP.replace('"load_kw"', "5").replace('"price"', "0.2"))
    assert len(prepare(site, [], start=at(0), end=at(2))) == 8
    assert "needs a forecast" in str(refusal(prepare, site, []))


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("", "has no value"),
        ("NaN", "has no value"),
        ("inf", "'inf' is not a number"),
        ("#DIV/0!", "'#DIV/0!' is not a number"),
        ("-0.5", "must be at least 0 (kW), not -0.5"),
        ("9.9e37", "9.9e+37 is too large"),
    ],
)
def test_a_bad_cell_is_placed_even_in_the_last_row(shop, tmp_path, cell, cause):
    error = refusal(prepare, shop, [file_with(tmp_path, "1,0.1", f"{cell},0.1")])
    assert str(error).startswith(f"{tmp_path / 'day.csv'}, line 3, column load_kw: {cause}")


def test_a_bad_entry_of_an_array_is_placed_by_its_time(shop):
    error = refusal(loads, shop, forecast(load_kw=[1, math.inf]))
    assert str(error).startswith("arrays, column load_kw at 2025-07-15 00:15+02:00: inf is too")


def test_one_bad_column_does_not_crowd_out_another(shop, tmp_path):
    error = refusal(prepare, shop, [file_with(tmp_path, *["x,0.1"] * 23, "x,")])
    assert sorted(problem.line for problem in error.problems) == [2, 3, 4, 25]
    assert "and 21 more in this column" in str(error)


def test_a_needed_column_given_twice_is_refused(shop, tmp_path):
    day = file_with(tmp_path, "1,0.1,2", "1,0.1,2", header="time,load_kw,price,Load kW")
    assert "has 2 columns called 'load_kw'" in str(refusal(prepare, shop, [day]))


@pytest.mark.parametrize("prices", [[135, 128, 0], [13.5, 12.8, 0], [0.1, 0.1, -128]])
def test_prices_per_mwh_or_in_cents_are_refused(shop, prices):
    error = refusal(prepare, shop, [forecast(load_kw=[1] * 3, price=prices)])
    assert "too large for EUR per kWh: divide prices per MWh by 1,000" in str(error)


def test_price_spikes_and_small_currencies_are_not(shop):
    yen = shop.model_copy(update={"currency": "JPY"})
    for site, prices in ((shop, [0.1, 9, -0.5]), (yen, [30, 35, 40])):
        assert prepare(site, [forecast(load_kw=[1] * 3, price=prices)])["price"].tolist() == prices


def test_a_missing_column_names_the_weather_and_the_near_miss(bari, demand):
    given_in = forecast("1d", ghi=[0], temperature_c=[9], wind_mw=[0])
    pv, wind = map(str, refusal(prepare, bari, [demand, given_in]).problems)
    assert "no column 'pv_kw' (kW), nor 'ghi_w_m2' (W/m²) and 'temperature_c' (°C)" in pv
    assert "if 'wind_mw' holds it (kW), rename it 'wind_kw'" in wind


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": at(2)}, "no forecast of load_kw from 2025-07-15 01:00+02:00 to 2025-07-15 02:00"),
        ({"start": at(48), "end": at(72), "end_is_flexible": True}, "from 2025-07-17 00:00"),
        ({"start": at(5)}, "arrays covers 2025-07-15 00:00+02:00 to 2025-07-15 01:00+02:00"),
        ({"end": at(10**6)}, "more than 200,000 steps"),
    ],
)
def test_a_span_that_is_not_covered_is_refused(shop, options, message):
    assert message in str(refusal(loads, shop, forecast(load_kw=[1] * 4), **options))


def test_a_flexible_end_stops_at_the_last_whole_step_of_data(shop):
    options = {"start": at(0), "end": at(48), "end_is_flexible": True}
    assert loads(shop, forecast(load_kw=[1, 2]), **options) == [1, 2]
    assert loads(shop, forecast("10min", load_kw=[4, 4, NAN, NAN]), **options) == [4]
    assert loads(shop, forecast(load_kw=[1]), forecast(start=at(5), load_kw=[2]), **options) == [1]
    for hole in ([1, NAN, 3], [NAN, NAN]):
        assert "has no value" in str(refusal(loads, shop, forecast(load_kw=hole), **options))


def test_small_negative_readings_at_night_become_zero(bari, demand):
    assert prepare(bari, [demand, forecast(pv_kw=[-0.05], wind_kw=[0])])["pv_kw"].tolist() == [0]
    table = prepare(bari, [demand, forecast(**WEATHER | {"ghi_w_m2": [-3]})])
    assert table[["ghi_w_m2", "pv_kw"]].to_numpy().tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"pv_kw": [-5], "wind_kw": [0]}, "must be at least 0 (kW), not -5"),
        ({"pv_kw": [31000], "wind_kw": [0]}, "must be at most 75 (kW), not 31000"),
        (WEATHER | {"temperature_c": [298]}, "must be at most 70 (°C), not 298"),
        (WEATHER | {"wind_speed_m_s": [NAN]}, "column wind_speed_m_s at 2025-07-15 00:00"),
    ],
)
def test_sun_and_wind_out_of_range_are_refused(bari, demand, series, message):
    assert message in str(refusal(prepare, bari, [demand, forecast(**series)]))


def test_wind_power_follows_the_turbines_curves(bari, demand):
    speeds = [3, 8, 14, 22, 26]
    table = prepare(bari, [demand, forecast(pv_kw=[0] * 5, wind_speed_m_s=speeds)])
    at_8 = 33 * (8**3 - 3.5**3) / (11**3 - 3.5**3) + 12 * (8**3 - 5**3) / (14**3 - 5**3)
    assert table["wind_kw"].tolist() == pytest.approx([0, at_8, 45, 12, 0])
    assert table["wind_speed_m_s"].tolist() == speeds


def test_pv_power_follows_the_sun_and_falls_with_heat(bari, demand):
    ghi = (900 * np.sin((np.arange(24) + 0.5 - 5.5) / 15 * np.pi)).clip(0)

    def pv_kw(air_c):
        weather = forecast("1h", ghi_w_m2=ghi, temperature_c=[air_c] * 24, wind_kw=[0] * 24)
        return prepare(bari, [demand, weather])["pv_kw"]

    mild, hot = pv_kw(15), pv_kw(35)
    assert not mild[: at(4.75)].any()
    assert at(12) <= mild.idxmax() <= at(14)
    # 49.7 kW of modules, derated to 86%, tilted away from the high summer sun and warm.
    ideal_kwh = 49.7 * 0.86 * ghi.sum() / 1000
    assert 0.8 * ideal_kwh < mild.sum() / 4 < ideal_kwh
    assert hot.sum() / mild.sum() == pytest.approx(1 - 20 * 0.0036, abs=0.01)


def test_power_comes_before_the_same_source_s_weather(bari, demand):
    both = forecast(pv_kw=[0, 0], wind_kw=[7, NAN], wind_speed_m_s=[14, 14], ghi_w_m2=[0, NAN])
    table = prepare(bari, [demand, both])
    assert table["wind_kw"].tolist() == [7, 45]
    assert "ghi_w_m2" not in table


def test_a_later_source_s_weather_overrides_earlier_power(bari):
    day, weather = read_sample_day(bari), forecast(**WEATHER)
    assert prepare(bari, [day, weather])["wind_kw"].tolist()[:2] == [45, 5.58]
    assert prepare(bari, [weather, day])["wind_kw"].tolist()[:2] == [5.71, 5.58]
