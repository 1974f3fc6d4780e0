"""When to plan, and how far ahead. The triggers are asked by the daemon's clock, not a timer."""

from __future__ import annotations

from datetime import UTC, date, datetime, time, timedelta
from itertools import count
from zoneinfo import ZoneInfo

from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.interval import IntervalTrigger

from ems.control.plan_step import CLOCK_TOLERANCE
from ems.site.operation import ScheduleSettings

_DAY = timedelta(days=1)
_SHORTEST_HORIZON = timedelta(hours=6)
_JUST_AFTER = timedelta(milliseconds=1)


def local_moment(day: date, at: time, zone: ZoneInfo) -> datetime:
    """In UTC. A time that the clock change skips comes an hour later; a repeated one, once."""
    return datetime.combine(day, at, zone).astimezone(UTC)


class DailyTrigger(BaseTrigger):  # type: ignore[misc]
    """Once on every local day.

    APScheduler's own triggers are not: a cron at 00:30 skips the day after the spring change, one
    at 02:30 fires twice in autumn, and a calendar interval skips a day that has no 02:30.
    """

    def __init__(self, at: time, zone: ZoneInfo) -> None:
        self._at, self._zone = at, zone

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        yesterday = now.astimezone(self._zone).date() - _DAY
        moments = (local_moment(yesterday + n * _DAY, self._at, self._zone) for n in count())
        return next(moment for moment in moments if moment >= now)


class Schedule:
    def __init__(self, settings: ScheduleSettings, zone: ZoneInfo, now: datetime) -> None:
        self._settings, self._zone = settings, zone
        self._once: dict[str, datetime] = {}
        self._asked_at = now
        self._start(now)

    @property
    def next_time(self) -> datetime:
        return min(*self._next.values(), *self._once.values())

    def due(self, now: datetime) -> list[str]:
        """The reasons to plan that have come up. Times that were missed count once."""
        before, self._asked_at = self._asked_at, now
        if now < before - CLOCK_TOLERANCE:
            self._start(now)
            return ["clock_change"]
        reasons = [reason for reason, at in (self._next | self._once).items() if at <= now]
        for reason in reasons:
            if self._once.pop(reason, None) is None:
                self._next[reason] = self._after(reason, now)
        return reasons

    def planned(self, now: datetime, plan_end: datetime) -> None:
        """A plan that a short forecast cut off is renewed in time for one retry."""
        wait = self._settings.retry_after
        self._once = {"plan_ending": max(plan_end - 2 * wait, now + wait)}

    def failed(self, now: datetime) -> None:
        self._once = {"retry": now + self._settings.retry_after}

    def horizon_end(self, now: datetime) -> datetime:
        today = now.astimezone(self._zone).date()
        tonight = local_moment(today + _DAY, time(), self._zone)
        day_ahead = local_moment(today, self._settings.day_ahead_at, self._zone)
        if now >= day_ahead or tonight - now < _SHORTEST_HORIZON:
            return local_moment(today + 2 * _DAY, time(), self._zone)
        return tonight

    def _start(self, now: datetime) -> None:
        midnight = local_moment(now.astimezone(self._zone).date(), time(), self._zone)
        interval_s = self._settings.replan_every.total_seconds()
        self._triggers = {
            "day_ahead": DailyTrigger(self._settings.day_ahead_at, self._zone),
            "interval": IntervalTrigger(seconds=interval_s, start_date=midnight, timezone=UTC),
        }
        self._next = {reason: self._after(reason, now) for reason in self._triggers}

    def _after(self, reason: str, now: datetime) -> datetime:
        moment: datetime = self._triggers[reason].get_next_fire_time(None, now + _JUST_AFTER)
        return moment.astimezone(UTC)
