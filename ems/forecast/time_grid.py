"""Resamples forecasts to a table of regular steps, with NaN where they have no value."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from functools import cached_property

import pandas as pd

from ems.data.series import Forecast, steps_from
from ems.devices.interface.planning import Location, SeriesNeed
from ems.forecast.merging import Intervals, merge, step_means
from ems.forecast.span import step_start
from ems.site.schema import Site

QUARTER = timedelta(minutes=15)


def midnight(moment: datetime, zone: tzinfo, days_later: int = 0) -> datetime:
    day = moment.astimezone(zone).date() + timedelta(days=days_later)
    return datetime.combine(day, time(), zone).astimezone(UTC)


@dataclass(frozen=True)
class TimeGrid:
    start: datetime
    """It may lie inside the first step."""
    end: datetime
    first_step: datetime
    step: timedelta

    @staticmethod
    def of_plan(site: Site, start: datetime, end: datetime) -> TimeGrid:
        return TimeGrid(start, end, step_start(start, site), site.planning.step)

    @staticmethod
    def of_days(now: datetime, zone: tzinfo, first: int, after: int, step: timedelta) -> TimeGrid:
        """Whole local days from `first` to before `after`, counted from today."""
        start = midnight(now, zone, first)
        return TimeGrid(start, midnight(now, zone, after), start, step)

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        return steps_from(self.first_step, self.step, -((self.first_step - self.end) // self.step))

    def intervals(self, forecasts: Sequence[Forecast]) -> Intervals:
        return Intervals.cut(self.start, self.end, self.first_step, self.step, forecasts)

    def table(
        self,
        forecasts: Sequence[Forecast],
        needs: Iterable[SeriesNeed],
        location: Location | None = None,
    ) -> pd.DataFrame:
        """Each series' mean per step. A step that is not wholly covered is NaN."""
        intervals = self.intervals(forecasts)
        columns = {
            need.name: step_means(
                need, merge(need.name, forecasts, intervals), forecasts, intervals, location
            )
            for need in needs
        }
        return pd.DataFrame(columns, self.index)


def as_forecast(table: pd.DataFrame, step: timedelta, origin: str) -> tuple[Forecast, ...]:
    """The table as a tuple of one forecast, or an empty tuple if it has no values."""
    table = table.dropna(axis="columns", how="all")
    if table.empty:
        return ()
    first, last = table.index[0], table.index[-1]
    index = steps_from(first, step, (last - first) // step + 1)
    return (Forecast(table.reindex(index), step, origin),)
