"""Maps a source's rows to other dates: one day repeated, or another year."""

from __future__ import annotations

import calendar
import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo

import numpy as np

from ems.data.timeline import MISSING, Steps, steps_from

TYPICAL_YEAR = 1990
"""The year under which a typical year is stored. It has no leap day."""
_DAY, _WEEK = timedelta(days=1), timedelta(days=7)


@dataclass(frozen=True)
class DateMapping:
    year: int | None = None
    """The year that is mapped to every other. None: the first day is repeated daily."""
    clock: tzinfo | None = None
    """The data's own time zone, where that is not the site's."""
    is_weather: bool = False
    """Weather is mapped by date in UTC, ignoring weekdays and daylight saving."""

    def rows(
        self, source: Steps, start: datetime, end: datetime, zone: tzinfo, margin: timedelta
    ) -> tuple[Steps, str] | None:
        """The steps from `start` to `end` that have rows, and a note that describes the mapping.

        With a `margin` on both sides, a gap at either end has its neighbours.
        """
        zone, clock = (UTC, UTC) if self.is_weather else (zone, self.clock or zone)
        source_end = source.start + len(source.rows) * source.step
        covered = (
            source.start.astimezone(clock).date(),
            (source_end - source.step).astimezone(clock).date(),
        )
        margin = min(margin, _WEEK)
        step, moments = _steps_over(source, start - margin, end + margin)
        local = [moment.astimezone(zone) for moment in moments]
        days = {day: self._day_for(day, *covered) for day in {each.date() for each in local}}
        rows = np.array(
            [
                (datetime.combine(days[each.date()], each.time(), clock) - source.start)
                // source.step
                for each in local
            ]
        )
        rows[(rows < 0) | (rows >= len(source.rows))] = MISSING
        present = np.flatnonzero(rows != MISSING)
        if not (
            requested := [local[at].date() for at in present if start - step < moments[at] < end]
        ):
            return None
        first, last, day = present[0], present[-1], requested[0]
        note = f"its {days[day]:%A %Y-%m-%d} stands for {day:%A %Y-%m-%d}"
        if self.is_weather:
            year = "a typical year" if self.year == TYPICAL_YEAR else self.year
            note = f"this is the weather of {year} on the same dates, not a forecast"
        elif day != requested[-1]:
            note += ", and so on"
        return Steps(moments[first], step, rows[first : last + 1]), note

    def _day_for(self, day: date, first: date, last: date) -> date:
        """The same date, or the nearest one on the same weekday that the data has."""
        assert self.year is not None
        days_in_month = calendar.monthrange(self.year, day.month)[1]
        same = date(self.year, day.month, min(day.day, days_in_month))
        if self.is_weather:
            return same
        nearest = same + timedelta(days=(day.weekday() - same.weekday() + 3) % 7 - 3)
        if first <= same <= last:
            return nearest + _WEEK * ((nearest < first) - (nearest > last))
        return nearest


def daily_rows(source: Steps, start: datetime, end: datetime, zone: tzinfo) -> Steps:
    first = source.start.astimezone(zone)
    step, moments = _steps_over(source, start, end)
    rows = []
    for moment in moments:
        clock = moment.astimezone(zone).timetz()
        same = datetime.combine(first.date() + _DAY * (clock < first.timetz()), clock)
        rows.append((same.astimezone(UTC) - source.start) // source.step)
    return Steps(moments[0], step, np.clip(rows, 0, len(source.rows) - 1))


def _steps_over(source: Steps, start: datetime, end: datetime) -> tuple[timedelta, list[datetime]]:
    # Only steps that divide an hour stay regular across a clock change.
    step = timedelta(seconds=math.gcd(round(source.step.total_seconds()), 3600))
    start = source.start + (start - source.start) // step * step
    index = steps_from(start, step, max(1, math.ceil((end - start) / step)))
    return step, list(index.to_pydatetime())
