import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from ems.data.reader import read_forecast
from ems.data.series import Forecast
from ems.forecast.file_arguments import read_sample_day
from ems.forecast.prepare import prepare
from ems.site.loading import load_site
from tests.data.helpers import MIDNIGHT, ROME, at, forecast, make_site, refusal

DAY = timedelta(days=1)
CLOCK_CHANGES = [("2025-03-30", 92), ("2025-10-26", 100)]


@pytest.fixture(scope="module")
def bari():
    return load_site("bari")


def read(folder, text):
    (folder / "day.csv").write_text(text, encoding="utf-8")
    return read_forecast(folder / "day.csv", ROME)


def numbered(day, steps):
    times = pd.date_range(day, periods=steps, freq="15min", tz=ROME)
    return pd.DataFrame({"load_kw": np.arange(float(steps))}, times)


def test_an_italian_spreadsheet_gives_the_same_table_as_the_clean_file(bari, tmp_path):
    frame = pd.read_csv(bari.forecast.sample_day)
    frame["time"] = pd.to_datetime(frame["time"]).dt.strftime("%d/%m/%Y %H.%M")
    frame["note"] = "più o meno"
    frame.columns = [name.replace("_", " ").upper() for name in frame.columns]
    text = "Previsione;;\r\n;;\r\n" + frame[::-1].to_csv(
        sep=";", decimal=",", index=False, lineterminator="\r\n"
    )
    (tmp_path / "day.csv").write_bytes(text.encode("cp1252"))
    saved = read_forecast(tmp_path / "day.csv", ROME)
    pd.testing.assert_frame_equal(
        prepare(bari, [saved]), prepare(bari, [read_sample_day(bari)]), check_exact=True
    )


def test_date_and_time_may_be_two_columns(tmp_path):
    read_in = read(tmp_path, "Date;Time;a\n15.07.2025;23:00;1\n16.07.2025;0:00;2\n")
    assert (read_in.start, read_in.end, list(read_in.values)) == (at(23), at(25), ["a"])


@pytest.mark.parametrize(("day", "steps"), CLOCK_CHANGES)
@pytest.mark.parametrize("direction", [1, -1])
def test_local_times_are_read_across_a_clock_change(tmp_path, day, steps, direction):
    frame = numbered(day, steps)
    read_in = read(tmp_path, frame.tz_localize(None)[::direction].to_csv(index_label="time"))
    assert list(read_in.values.index) == list(frame.index.tz_convert(UTC))
    assert read_in.values["load_kw"].tolist() == list(range(steps))


def test_a_file_may_begin_in_the_second_half_of_a_repeated_hour(tmp_path):
    read_in = read(tmp_path, "time,a\n2025-10-26 02:30,1\n2025-10-26 03:00,1\n")
    assert read_in.start == datetime(2025, 10, 26, 1, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("day", "clocks", "message"),
    [
        ("07-15", "00:00", "line 2, column time: one row does not tell"),
        ("07-15", "00:00 00:15 00:15", "line 4, column time: 2025-07-15 00:15+02:00 comes twice"),
        ("07-15", "00:00 00:00", "comes twice"),
        (
            "07-15",
            "00:00 00:15 00:30 00:50",
            "20min after the time before it, but the step is 15min",
        ),
        ("03-30", "01:00 02:00 03:00", "line 3, column time: 2025-03-30 02:00 does not exist"),
        ("10-26", "01:00 02:00 03:00", "is missing (the step is 1h); the clock changes here"),
        ("10-26", "01:30 02:00 02:00 02:30 02:30", "the order of the rows does not tell"),
    ],
)
def test_rows_that_are_not_regular_are_refused(tmp_path, day, clocks, message):
    rows = "".join(f"2025-{day} {clock},1\n" for clock in clocks.split())
    assert message in str(refusal(read, tmp_path, f"time,a\n{rows}"))


@pytest.mark.parametrize(("last", "missing"), [("00:45", 1), ("01:15", 3)])
def test_missing_rows_are_a_gap_and_move_no_other_row(tmp_path, last, missing):
    rows = "".join(f"2025-07-15 {clock},1\n" for clock in ("00:00", "00:15", last))
    read_in = read(tmp_path, f"time,a\n{rows}")
    assert read_in.is_empty(0).tolist() == [False, False, *[True] * missing, False]


def test_a_site_without_a_sample_day_says_so(tmp_path):
    assert "forecast.sample_day: is missing" in str(refusal(read_sample_day, make_site(tmp_path)))


@pytest.mark.parametrize(
    "reshape",
    [
        lambda frame: frame,
        lambda frame: frame.tz_localize(None),
        lambda frame: frame.reset_index(names="Time"),
        lambda frame: frame.reset_index(names="time").astype(str),
        lambda frame: frame.set_axis(frame.index.astype(str)).astype("Int64"),
    ],
)
def test_a_frame_is_read_in_each_usual_shape_and_left_alone(reshape):
    original = numbered("2025-10-26", 100)
    given = reshape(original)
    before = given.copy(deep=True)
    values = Forecast.from_frame(given, ROME).values
    assert list(values.index) == list(original.index.tz_convert(UTC))
    assert values["load_kw"].tolist() == list(range(100))
    pd.testing.assert_frame_equal(given, before)


def test_a_frame_s_numbers_arrive_exactly():
    numbers = [1.234, 0.1 + 0.2, -1e-300, math.pi * 1000]
    frame = numbered("2025-07-15", 4).assign(load_kw=numbers)
    assert Forecast.from_frame(frame, ROME).values["load_kw"].tolist() == numbers


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("day.csv", "must be a pandas DataFrame, not str"),
        (pd.DataFrame(), "has 0 rows"),
        (pd.DataFrame({"load_kw": [1, 2]}), "needs a DatetimeIndex, or a column 'time'"),
        (pd.DataFrame({"time": ["2025-07-15", None]}), "time of row 2: is empty"),
        (pd.DataFrame({"time": ["0025-07-15", "0025-07-16"]}), "the year 25 cannot be right"),
    ],
)
def test_a_frame_without_times_is_refused(given, message):
    assert message in str(refusal(Forecast.from_frame, given, ROME))


@pytest.mark.parametrize(
    ("start", "step_s", "entries", "message"),
    [
        (0, 900, [1], "the start, 0, is not a time"),
        (1.75e12, 900, [1], "is not a time in seconds"),
        (math.nan, 900, [1], "is not a time"),
        (1.75e9, 0, [1], "the step must be from 1s"),
        (1.75e9, math.inf, [1], "the step must be from 1s"),
        (1.75e9, 900, [], "its arrays are empty"),
        (1.75e9, 900, [1] * 200_001, "200,001 entries"),
    ],
)
def test_arrays_that_cannot_be_right_are_refused(start, step_s, entries, message):
    error = refusal(Forecast.from_arrays, start, step_s, {"a": entries}, "scada")
    assert str(error).startswith("scada: ")
    assert message in str(error)


@pytest.mark.parametrize(("day", "steps"), [("2025-07-15", 96), *CLOCK_CHANGES])
def test_a_day_repeated_on_its_own_date_is_unchanged(day, steps):
    own = Forecast.from_frame(numbered(day, steps), ROME)
    repeated = own.repeated_daily(own.start, own.end, ROME)
    pd.testing.assert_frame_equal(repeated.values, own.values, check_exact=True)


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        ("2026-01-10", [*range(96)]),
        ("2026-03-29", [*range(8), *range(12, 96)]),
        ("2026-10-25", [*range(12), *range(8, 96)]),
    ],
)
def test_a_day_is_repeated_by_the_local_clock(day, expected):
    start = datetime.fromisoformat(day).replace(tzinfo=ROME)
    two_days = Forecast.from_frame(numbered("2025-07-15", 192), ROME)
    repeated = two_days.repeated_daily(start, start + 2 * DAY, ROME)
    assert repeated.start == start
    assert repeated.values["load_kw"].tolist() == [*expected, *range(96)]


def test_long_steps_from_another_hour_keep_their_clock_times():
    shifts = forecast("8h", at(6), load_kw=[1, 2, 3])
    start = datetime(2026, 3, 29, tzinfo=ROME)
    repeated = shifts.repeated_daily(start, start + DAY, ROME)
    assert repeated.values["load_kw"].tolist() == [3] * 5 + [1] * 8 + [2] * 8 + [3] * 2


def test_part_of_a_day_cannot_be_repeated():
    error = refusal(forecast(load_kw=[1] * 95).repeated_daily, MIDNIGHT, at(24), ROME)
    assert "must cover a whole day" in str(error)


def test_a_mistake_in_a_repeated_day_is_placed_at_its_own_line(tmp_path):
    day = read(tmp_path, "time,load_kw,price\n2025-07-15 00:00,1,0.1\n2025-07-15 12:00,x,0.1\n")
    error = refusal(prepare, make_site(tmp_path), [day.repeated_daily(at(48), at(96), ROME)])
    assert str(error).endswith("day.csv, line 3, column load_kw: 'x' is not a number")
    assert len(error.problems) == 1
