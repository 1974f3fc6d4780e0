from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from ems.errors import InputError
from ems.studies.backtest.findings import caveats
from ems.studies.backtest.replay_data import History
from tests.studies.backtest.small import (
    BATTERY,
    HEAD,
    at,
    data,
    forecast_of,
    points,
    site_in,
    totals,
)

DAY = date(2025, 1, 14)


def swinging(minutes):
    """Two hours of 130 and 30 kW in turn, and the prices by the hour."""
    times = pd.date_range(at("01-14"), periods=120 // minutes, freq=f"{minutes}min", name="time")
    loads = pd.DataFrame({"load_kw": np.resize([130.0, 30.0], len(times))}, times)
    return [forecast_of(loads), forecast_of(data("01-14", "01-15")[["price"]])]


@pytest.mark.parametrize(("minutes", "cycle"), [(5, 5), (30, 15)])
def test_the_plant_meets_data_that_is_finer_than_a_step(tmp_path, minutes, cycle):
    history = History.read(site_in(tmp_path, HEAD), swinging(minutes))
    assert history.cycle == timedelta(minutes=cycle)
    assert history.between(history.start, history.end)["load_kw"].tolist() == [80, 80]
    assert totals(history, "no-storage")["breach_kwh"] == pytest.approx(30)
    assert not any("finer" in each for each in caveats(history))


def test_control_answers_the_swings_within_a_step(tmp_path):
    site = site_in(tmp_path, HEAD + BATTERY.replace("_kw = 10", "_kw = 40"))
    history = History.read(site, swinging(5))
    assert totals(history, "ems")["breach_kwh"] < 0.01  # the second before the first plan
    assert points(history, "ems")["load.power_kw"].tolist() == [80, 80]


def test_archived_forecasts_and_temperatures_may_have_gaps_and_reach_back(tmp_path):
    frame = data("01-05", "01-16").assign(temperature_c=4.0)
    frame.loc[at("01-14 03:00") : at("01-14 20:00"), "temperature_c"] = np.nan
    issued = frame[["load_kw", "temperature_c"]] + 1
    site, files = site_in(tmp_path), [forecast_of(frame)]
    history = History.read(site, files, DAY, DAY, [forecast_of(issued)])
    for table, given in ((history.archived, issued), (history.table, frame)):
        assert table.loc[given.index, given.columns].to_numpy() == pytest.approx(
            given.to_numpy(), nan_ok=True
        )
    assert [each[:8] for each in caveats(history)] == ["The data"]
    assert "--forecast" in list(caveats(History.read(site, files, DAY, DAY)))[1]


@pytest.mark.parametrize(
    ("issued", "message"),
    [
        (data("01-14", "01-15").set_axis(["a", "b"], axis=1), "has none of the columns .*load_kw"),
        (data("01-14", "01-15") * -1, "column load_kw.* must be at least 0"),
        (data("01-01", "01-05"), "--forecast: has no value for the days replayed"),
    ],
)
def test_an_archive_that_cannot_be_used_is_refused(tmp_path, issued, message):
    files = [forecast_of(data("01-14", "01-15"))]
    with pytest.raises(InputError, match=message):
        History.read(site_in(tmp_path), files, DAY, DAY, [forecast_of(issued)])
