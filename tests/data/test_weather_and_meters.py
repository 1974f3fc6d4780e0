"""Open-Meteo, PVGIS, EPW, e-distribuzione and the universities' meters."""

import json

import pytest

from tests.data import samples
from tests.data.helpers import ROME, refusal
from tests.data.samples import load_curve, open_meteo, series, series_and_notes

HOURLY = {
    "time": ["2026-03-29T01:00", "2026-03-29T02:00", "2026-03-29T03:00"],
    "temperature_2m": [1.234, 2.0, None],
    "shortwave_radiation": [10, 20, 30],
    "shortwave_radiation_instant": [11, 21, 31],
    "wind_speed_10m": [36, 36, 36],
    "wind_speed_80m": [72, 72, 72],
}


def test_open_meteo_keeps_one_offset_and_labels_radiation_by_its_end():
    reply = open_meteo(hourly=HOURLY)
    assert series(reply, "temperature_2m") == {"2026-03-29 00:00": 1.234, "2026-03-29 01:00": 2}
    assert series(reply) == {"2026-03-28 23:00": 10, "2026-03-29 00:00": 20, "2026-03-29 01:00": 30}
    assert series(reply, "shortwave_radiation_instant")["2026-03-29 00:00"] == 11


def test_open_meteo_as_a_table_or_in_unix_time_is_the_same():
    expected = series(open_meteo(hourly=HOURLY))
    rows = [f"2026-03-29T0{hour}:00,{hour}0" for hour in (1, 2, 3)]
    head = (
        "latitude,longitude,utc_offset_seconds\n41.0,17.0,3600\n\ntime,shortwave_radiation (W/m²)"
    )
    assert series("\n".join([head, *rows])) == expected
    seconds = [1774742400 + 3600 * hour for hour in range(3)]
    assert series(open_meteo(hourly=HOURLY | {"time": seconds})) == expected


def test_open_meteo_s_quarter_hours_come_before_its_hours():
    quarters = {"time": ["2026-03-29T01:15", "2026-03-29T01:30"], "shortwave_radiation": [5, 6]}
    values = series(open_meteo(hourly=HOURLY, minutely_15=quarters))
    assert list(values.values()) == [10] * 4 + [5, 6, 20, 20] + [30] * 4


@pytest.mark.parametrize(
    ("options", "speed_m_s", "note"),
    [
        ({}, 10, "is the wind at 10 m, used as it is"),
        ({"hub_height_m": 30}, 10 * 3 ** (1 / 7), "by 1.17, from 10 m to 30 m"),
        ({"hub_height_m": 90}, 20 * (9 / 8) ** (1 / 7), "from 80 m to 90 m"),
    ],
)
def test_wind_comes_from_the_height_nearest_the_hub(options, speed_m_s, note):
    values, notes = series_and_notes(open_meteo(hourly=HOURLY), "wind_speed_m_s", **options)
    assert values.tolist() == pytest.approx([speed_m_s] * 3)
    assert note in notes


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ('{"error": true, "reason": "Latitude must be in range"}', "Latitude must be in range"),
        (open_meteo(hourly=HOURLY)[:-20], "JSON that is damaged or cut off"),
        (open_meteo(hourly=HOURLY | {"temperature_2m": [1]}), "must be a list of 3 values"),
        (open_meteo(hourly=HOURLY | {"temperature_2m": [1, "x", 1]}), "'x' is not a number"),
        (open_meteo("soon", hourly=HOURLY), "is no offset"),
        (open_meteo(), "neither hourly nor minutely_15"),
        (f"[{open_meteo(hourly=HOURLY)}, {open_meteo(hourly=HOURLY)}]", "holds 2 places"),
        ('{"other": 1}', "in no format that is known"),
    ],
)
def test_a_reply_that_cannot_be_used_says_why(reply, message):
    assert message in str(refusal(series, reply))


def test_pvgis_s_months_from_different_years_make_one_year():
    values = series(samples.pvgis(["20080228", "20080229", "20160301"]))
    assert (len(values), values["1990-02-28 12:00"], values["1990-03-01 01:00"]) == (48, 120, 10)


def test_pvgis_s_json_and_its_hourly_series():
    hours = [{"G(h)": 1.234, "time(UTC)": f"20110715:0{hour}00"} for hour in (6, 7)]
    assert series(json.dumps({"outputs": {"tmy_hourly": hours}}))["1990-07-15 07:00"] == 1.234
    dated = "time,P,H_sun\n20190715:0610,1500.0,20.1\n20190715:0710,2500.0,30.2\n\nP: power (W)"
    assert series(dated) == {"2019-07-15 06:00": 1.5, "2019-07-15 07:00": 2.5}


def test_epw_s_hours_end_in_standard_time_and_9999_is_no_value():
    values, notes = series_and_notes(samples.epw(7, 15, [100, 9999, 300]))
    assert (f"{values.index[0]:%m-%d %H:%M}", values.tolist()) == ("07-14 23:00", [100, 200, 300])
    assert "has no value for 1h" in notes
    assert "line 5: is not a row" in str(refusal(series, samples.epw(7, 15, [1, 2])[:-30]))


@pytest.mark.parametrize("order", [1, -1])
def test_a_load_curve_s_two_rows_for_a_clock_change_may_come_in_either_order(order):
    autumn = [("27/10/2019", [1] * 12 + [0] * 84), ("27/10/2019", [0] * 8 + [2] * 88)]
    values = series(load_curve(*autumn[::order]))
    assert list(values.values()) == [4] * 12 + [8] * 88
    assert (values["2019-10-27 00:45"], values["2019-10-27 01:00"]) == (4, 8)
    spring = [("31/03/2019", [1] * 8 + [0] * 88), ("31/03/2019", [0] * 12 + [2] * 84)]
    assert list(series(load_curve(*spring[::order])).values()) == [4] * 8 + [8] * 84


def test_a_load_curve_s_single_row_for_a_clock_change():
    for spring in ([1] * 8 + [0] * 4 + [2] * 84, [1] * 8 + [2] * 84 + [0] * 4):
        assert list(series(load_curve(("31/03/2019", spring))).values()) == [4] * 8 + [8] * 84
    values, notes = series_and_notes(load_curve(("27/10/2019", [1.234] * 96)))
    assert values.tolist() == [4.936] * 100
    assert "has no value for 1h from 2019-10-27 01:00+00:00" in notes


@pytest.mark.parametrize(
    ("days", "message"),
    [
        ([("03/04/2019", [1] * 96)] * 2, "line 3, column Giorno: 2019-04-03 comes twice"),
        ([("27/10/2019", [1] * 96)] * 2, "comes twice"),
        ([("31/03/2019", [1] * 96)], "an hour that the clock skips"),
        ([("01/04/2019", [1] * 96), ("03/04/2019", [1] * 96)], "has no value for 1d"),
    ],
)
def test_a_load_curve_that_does_not_add_up_is_refused(days, message):
    assert message in str(refusal(series, load_curve(*days)))


def test_a_university_s_zone_counts_only_where_the_site_s_does_not_fit():
    def meter(day):
        rows = [f"{day} {hour}:00,{hour}.5,9" for hour in (4, 3, 1, 0)]
        return "\n".join(["DateTime,RealPower,ReactivePower", *rows])

    for zone in (None, ROME):
        values, notes = series_and_notes(meter("3/14/2021"), zone=zone)
        assert (f"{values.index[0]:%H:%M}", values.tolist()) == ("08:00", [0.5, 1.5, 3.5, 4.5])
        assert "taken to be in America/Los_Angeles" in notes
    assert series(meter("3/28/2021"), zone=ROME)["2021-03-28 01:00"] == 3.5
    gas = "datetime,heating load [kWh]\n2019-03-31 01:00:00,81.0\n2019-03-31 02:00:00,162.0"
    assert series(gas, zone=ROME) == {"2019-03-31 01:00": 81, "2019-03-31 02:00": 162}
