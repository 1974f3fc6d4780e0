from datetime import datetime, timedelta

import pandas as pd
import pytest

from ems.control.timetable import Timetable


def at(text):
    return datetime.fromisoformat(f"2026-10-25T{text}")


@pytest.fixture
def table():
    """Across the hour that autumn repeats, with a first row that begins late."""
    starts = [at("02:40+02:00"), at("02:45+02:00"), at("02:00+01:00")]
    index = pd.to_datetime(starts, utc=True).tz_convert("Europe/Rome")
    return Timetable(pd.DataFrame({"cost": [1.0, 6.0, 9.0]}, index), at("02:15+01:00"))


def test_a_row_holds_from_its_start_to_just_before_the_next(table):
    assert table.row_at(at("02:05+02:00")) is None
    assert table.row_at(at("02:59:59+02:00")) == {"cost": 6}
    assert table.row_at(at("02:00+01:00")) == {"cost": 9}
    assert table.row_at(at("02:15+01:00")) is None


def test_the_end_is_the_last_edge(table):
    assert table.next_edge(at("02:45+02:00")) == at("02:00+01:00")
    assert table.next_edge(at("02:00+01:00")) == at("02:15+01:00")
    assert table.next_edge(at("02:15+01:00")) is None


def test_amounts_accrue_in_proportion_to_time(table):
    assert table.accrued("cost", at("02:50+02:00"), at("02:05+01:00")) == pytest.approx(4 + 3)
    assert table.accrued("cost", at("00:00Z"), at("00:00Z") + timedelta(days=1)) == 16
