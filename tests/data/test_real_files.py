"""`ems series` on publishers' files from the optional data folder, against checked values."""

import io

import pandas as pd
import pytest

from tests.needs import need_data


@pytest.fixture
def series(ems):
    def run(pattern, column=None):
        [path] = need_data("data").glob(pattern)
        result = ems("series", path, *(("--column", column) if column else ()))
        assert result.status == 0, result.err
        frame = pd.read_csv(io.StringIO(result.out))
        return frame["value"].set_axis(pd.to_datetime(frame["time"], format="ISO8601"))

    return run


@pytest.mark.parametrize(
    ("pattern", "column", "rows", "expected"),
    [
        (
            "prices/gme_Anno*",
            "SUD",
            35_040,
            {"2025-03-30T01:00": 112.52, "2025-10-26T00:00": 92.8314, "2025-10-26T01:00": 82.34},
        ),
        ("prices/gme_*.xml", "SUD", 24, {"2025-08-31T22:00": 105.10}),
        ("prices/*newgui*", None, 10_172, {"2025-03-30T00:45": 116.5, "2025-03-30T01:00": 112.52}),
        (
            "prices/*oldgui*",
            None,
            35_040,
            {"2023-03-26T01:00": 214.06, "2023-10-29T00:00": 55.07, "2023-10-29T01:00": 39.91},
        ),
        ("prices/*a44_ES*", None, 384, {"2025-09-28T22:00": 51.60, "2025-10-02T00:30": 95.00}),
        ("prices/*a44_DE*", None, 192, {"2026-02-01T23:00": 100.41}),
        ("prices/smard*", None, 8784, {"2024-10-27T00:00": 82.23, "2024-10-27T01:00": 80.43}),
    ],
)
def test_prices(series, pattern, column, rows, expected):
    per_kwh = series(pattern, column)
    assert len(per_kwh) == rows
    assert {at: per_kwh[f"{at}Z"] * 1000 for at in expected} == pytest.approx(expected)


def test_weather(series):
    assert series("weather/openmeteo*", "temperature_2m")["2026-03-02T11:00Z"] == 9.4
    assert series("weather/openmeteo*", "wind_speed_10m")["2026-03-02T11:00Z"] == pytest.approx(
        8.9 / 3.6
    )
    assert series("weather/openmeteo*", "shortwave_radiation")["2026-03-02T10:00Z"] == 487.2
    assert series("weather/pvgis*").sum() / 1000 == pytest.approx(1435.86, abs=0.005)
    assert series("weather/*.epw").sum() / 1000 == pytest.approx(1546.12, abs=0.005)


def test_meters(series):
    october = series("load/*ottobre*")
    assert (october["2019-10-27T00:00Z"], october["2019-10-27T01:00Z"]) == (24, 40)
    march = series("load/*marzo*")
    assert len(march) == 31 * 96 - 4
    assert march["2019-03-31T00:45Z":"2019-03-31T01:00Z"].tolist() == [28.4, 18.4]
    assert series("load/cambridge*").sum() == pytest.approx(1_051_288, abs=0.5)
    music = series("load/ucsd_Music*").tz_convert("America/Los_Angeles")["2019":"2019"]
    assert (music.sum() / 4, music.max()) == (pytest.approx(791_482, abs=0.5), 161.968)
