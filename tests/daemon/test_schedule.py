from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from ems.daemon.schedule import Schedule
from ems.site.operation import ScheduleSettings

ROME = ZoneInfo("Europe/Rome")


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=ROME).astimezone(UTC)


def firings(reason, first, last, **settings):
    now = utc(first) - timedelta(minutes=5)
    schedule = Schedule(ScheduleSettings(**settings), ROME, now)
    while (now := now + timedelta(minutes=5)) < utc(last):
        if reason in schedule.due(now):
            yield now.astimezone(ROME)


@pytest.mark.parametrize("at", ["00:00", "00:30", "02:00", "02:30", "03:00", "14:00", "23:55"])
@pytest.mark.parametrize(
    ("first", "last"), [("2026-03-27", "2026-03-31"), ("2026-10-23", "2026-10-27")]
)
def test_each_local_day_has_exactly_one_day_ahead_plan(at, first, last):
    fired = list(firings("day_ahead", first, last, day_ahead_at=at))
    assert [each.day for each in fired] == list(range(int(first[-2:]), int(last[-2:])))
    for each in fired:
        is_skipped_hour = (each.month, each.day, at[:2]) == (3, 29, "02")
        assert f"{each:%H:%M}" == (f"03{at[2:]}" if is_skipped_hour else at)


@pytest.mark.parametrize(
    ("first", "last", "count"),
    [("2026-03-29", "2026-03-30", 92), ("2026-10-25", "2026-10-26", 100)],
)
def test_the_interval_keeps_its_length_across_a_clock_change(first, last, count):
    assert len(list(firings("interval", first, last, replan_every="15min"))) == count


def test_times_that_were_slept_through_count_once():
    schedule = Schedule(ScheduleSettings(), ROME, utc("2026-06-10T10:10"))
    assert schedule.due(utc("2026-06-13T10:20")) == ["day_ahead", "interval"]
    assert schedule.due(utc("2026-06-13T10:21")) == []
    assert schedule.next_time == utc("2026-06-13T11:00")


def test_a_plan_that_ends_before_the_next_one_is_due_is_renewed_in_time():
    now = utc("2026-06-10T10:05")
    schedule = Schedule(ScheduleSettings(), ROME, now)
    schedule.planned(now, plan_end=utc("2026-06-10T10:30"))
    assert schedule.due(utc("2026-06-10T10:27")) == []
    assert schedule.due(utc("2026-06-10T10:28")) == ["plan_ending"]


@pytest.mark.parametrize(
    ("day_ahead_at", "now", "end"),
    [
        ("14:00", "2026-10-24T13:59", "2026-10-25"),
        ("14:00", "2026-10-24T14:00", "2026-10-26"),
        ("14:00", "2026-10-25T00:00", "2026-10-26"),
        ("23:00", "2026-10-24T17:00", "2026-10-25"),
        ("23:00", "2026-10-24T19:00", "2026-10-26"),
    ],
)
def test_the_horizon_ends_at_a_local_midnight(day_ahead_at, now, end):
    schedule = Schedule(ScheduleSettings(day_ahead_at=day_ahead_at), ROME, utc(now))
    assert schedule.horizon_end(utc(now)) == utc(end)
