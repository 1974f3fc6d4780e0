"""The `learned` source: forecasts from the daemon's measurements and from history files."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from ems.data.series import Forecast
from ems.devices.interface.planning import SeriesNeed
from ems.errors import EmsError, InputError, Problem
from ems.forecast.learning import HISTORY, Learner
from ems.forecast.learning.days import Rows
from ems.forecast.learning.track_record import TrackRecord
from ems.forecast.screening import screen
from ems.forecast.sources.files import DataFile
from ems.forecast.sources.reader import Content, ReadPolicy
from ems.forecast.time_grid import QUARTER, TimeGrid, as_forecast
from ems.model.arrays import Floats
from ems.planning.outlook import OUTLOOK_LENGTH
from ems.site.forecast_sources import HistoryFile
from ems.site.schema import Site

ReadMeasured = Callable[[datetime], Awaitable[pd.DataFrame]]
"""Returns the quarter-hour means up to a time, by series."""

_AHEAD = OUTLOOK_LENGTH + timedelta(hours=1)
_QUARTERS_A_DAY = 96
_NEVER = datetime.min.replace(tzinfo=UTC)


@dataclass(frozen=True)
class LearnedForecast:
    forecasts: tuple[Forecast, ...] = ()
    has_full_day: frozenset[str] = frozenset()
    """The series with at least a day of history."""
    problems: tuple[Problem, ...] = ()
    course: dict[str, Floats] = field(default_factory=dict)
    """By quarter hour from `course_start`: each series' history, followed by its forecast."""
    course_start: datetime = _NEVER
    track_record: Callable[[], TrackRecord] | None = None
    """Blocking."""


class ImportedHistory:
    """A history file, resampled to the quarter hours that the learner uses."""

    def __init__(self, site: Site, settings: HistoryFile, needs: Sequence[SeriesNeed]) -> None:
        self._site, self._needs = site, needs
        self._file = DataFile(settings.path, site.zone, settings)
        self.too_old = (
            f"{settings.path} has nothing of the last {HISTORY.days} days; "
            "to learn from an earlier year, name it in `year`"
        )
        self._latest: tuple[tuple[Forecast, TimeGrid], pd.DataFrame, list[Problem]] | None = None

    def read(self, now: datetime) -> tuple[pd.DataFrame, list[Problem]]:
        """The file's means and its problems. Blocking."""
        grid = TimeGrid.of_days(now, self._site.zone, -HISTORY.days, 1, QUARTER)
        try:
            forecast = self._file.read()
            if self._latest is None or self._latest[0] != (forecast, grid):
                self._latest = (forecast, grid), *self._screened(forecast, grid)
        except EmsError as error:
            problems = error.problems if isinstance(error, InputError) else [Problem(str(error))]
            return pd.DataFrame(), problems
        return self._latest[1:]

    def _screened(self, forecast: Forecast, grid: TimeGrid) -> tuple[pd.DataFrame, list[Problem]]:
        names = [need.name for need in self._needs]
        if all(forecast.position(name) is None for name in names):
            cause = f"has none of {', '.join(names)}: say in `columns` which column holds which"
            raise InputError(Problem(cause, forecast.origin))
        screened = screen(self._site, [forecast], self._needs, grid)
        return screened.table, screened.problems.get(0, [])


class LearnedReader:
    origin = "the learnt forecast"
    policy = ReadPolicy(None, is_cached=False)

    def __init__(
        self,
        site: Site,
        needs: Sequence[SeriesNeed],
        measured: ReadMeasured,
        files: Sequence[HistoryFile] = (),
    ) -> None:
        self._needs, self._measured, self._zone = needs, measured, site.zone
        self.series = [need.name for need in needs]
        self.air_c: Rows | None = None
        """The past and forecast air temperature by quarter hour, for the series that may use it."""
        self._latest: tuple[datetime, LearnedForecast] | None = None
        self._imports = [ImportedHistory(site, each, needs) for each in files]
        self._learner = Learner(site.zone, QUARTER, site.holidays)

    async def read(self, now: datetime) -> Content:
        learned = await self.learn(now)
        return Content(learned.forecasts, learned.problems)

    async def learn(self, now: datetime) -> LearnedForecast:
        learned = await asyncio.to_thread(self._learn, now, await self._measured(now))
        self._latest = now, learned
        return learned

    async def learnt_at(self, now: datetime) -> LearnedForecast:
        """What it has just learnt for a plan that begins then, or else a new forecast."""
        return self._latest[1] if self._latest and self._latest[0] == now else await self.learn(now)

    def _learn(self, now: datetime, measured: pd.DataFrame) -> LearnedForecast:
        history = measured.reindex(columns=[need.name for need in self._needs])
        problems: list[Problem] = []
        notes = []
        for each in reversed(self._imports):
            table, found = each.read(now)
            problems += found
            if not table.empty:
                history = history.combine_first(table)
                if not found and table.isna().all(axis=None):
                    notes.append(each.too_old)
        table = self._learner.forecast(history, now, now + _AHEAD, self.air_c)
        for need in self._needs:
            if need.name in table:
                table[need.name] = table[need.name].clip(need.lowest, need.highest)
        counts = history[history.index < now].count()
        has_full_day = frozenset(map(str, counts.index[counts >= _QUARTERS_A_DAY]))
        made = as_forecast(table, QUARTER, self.origin)
        past = history.reindex(measured.index)
        course = {
            name: np.append(past[name].to_numpy(dtype=float), table[name].to_numpy())
            for name in map(str, table.columns)
        }

        def track_record() -> TrackRecord:
            rows, today = Rows.of(past, self._zone, QUARTER), now.astimezone(self._zone).date()
            return self._learner.track_record(rows, today, self.air_c)

        return LearnedForecast(
            tuple(replace(f, notes=tuple(notes)) for f in made),
            has_full_day,
            tuple(problems),
            course,
            measured.index[0],
            track_record,
        )
