"""What the outside sources say of the coming days. It is stored, to be learnt from later."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ems.data.series import Forecast
from ems.forecast.given_series import GivenSeries, air_temperature, given_air_c, given_values
from ems.forecast.learning import HISTORY
from ems.forecast.learning.days import DAY, Days, Rows, clock_steps
from ems.forecast.learning.meter_gains import GAIN_DAYS, meter_gains
from ems.forecast.live.measured_series import PREFIX
from ems.forecast.live.stored_means import as_means, overlaid, read_days, read_steps
from ems.forecast.outlook import loads_of, natures_of
from ems.forecast.sources.feed import Feed
from ems.forecast.sources.learned import LearnedReader
from ems.forecast.time_grid import QUARTER, TimeGrid, midnight
from ems.history.recorder import Recorder
from ems.model.arrays import Floats
from ems.site.schema import Site

_FROM_WEATHER = "from_weather."
_DAYS_AHEAD = 5  # an outlook from any time of today, also when the clock changes
_DAYS_STORED_AHEAD = 2


@dataclass(frozen=True)
class Outside:
    grid: TimeGrid
    """From today's midnight."""
    given: GivenSeries
    """Without the series that a later `learned` source overrides."""
    corrected: dict[str, Floats]
    """The power from the weather, corrected against its meter."""
    air_c: Rows | None
    """By quarter hour, for the learner."""

    def values(self, name: str) -> Floats:
        given = self.given.values[name]
        return overlaid(self.corrected[name], given) if name in self.corrected else given

    def row(self, moment: datetime) -> int:
        return (moment - self.grid.start) // self.grid.step


@dataclass(frozen=True)
class _Lessons:
    """What the stored past says about the weather. It is read once a day."""

    gains: dict[str, Floats]
    """By step of the coming days."""
    air_c: Floats | None
    """By quarter hour, from the learner's first day to the end of the coming days."""


class OutsideSeries:
    def __init__(
        self,
        site: Site,
        feeds: Sequence[Feed],
        forecasts_of: Callable[[Feed], Sequence[Forecast]],
        recorder: Recorder,
    ) -> None:
        self._site, self._feeds, self._forecasts_of = site, feeds, forecasts_of
        self._recorder, self._natures = recorder, natures_of(site)
        self._air = air_temperature(site).name
        self.latest: Outside | None = None
        self._contents: object = None
        self._lessons: tuple[object, _Lessons] | None = None
        self._stored = pd.DataFrame()

    async def refresh(self, now: datetime) -> None:
        """Does nothing until a source or the day has changed. After a failure `latest` is None."""
        site = self._site
        grid = TimeGrid.of_days(now, site.zone, 0, _DAYS_AHEAD, site.planning.step)
        contents = grid, [feed.content for feed in self._feeds if feed.kind != "learned"]
        if self.latest and contents == self._contents:
            return
        self.latest = None
        given = await asyncio.to_thread(self._given, grid)
        has_air = bool(np.isfinite(given.air_c).any() and loads_of(site))
        asked = grid, list(given.from_weather), has_air
        if not (given.from_weather or has_air):
            self._lessons = asked, _Lessons({}, None)
        elif self._lessons is None or self._lessons[0] != asked:
            self._lessons = asked, await self._recorder.read(partial(self._read_lessons, *asked))
        outside, means = await asyncio.to_thread(self._outside, grid, given, self._lessons[1])
        changed = means.mask(means == self._stored.reindex_like(means))
        self._recorder.means(changed)
        self.latest, self._contents, self._stored = outside, contents, means

    def unmeasured(self, grid: TimeGrid) -> dict[str, Floats]:
        """What the sources have of prices and the like, at any time. Blocking."""
        return given_values(self._site, self._after(-1), grid, without=self._natures)

    def _given(self, grid: TimeGrid) -> GivenSeries:
        given = GivenSeries.of(self._site, self._after(-1), grid)
        values, from_weather = dict(given.values), dict(given.from_weather)
        for place, feed in enumerate(self._feeds):
            if isinstance(feed.reader, LearnedReader):
                later = GivenSeries.of(self._site, self._after(place), grid) if place else given
                for name in feed.reader.series:
                    values[name] = later.values[name]
                    from_weather.pop(name, None)
                    if name in later.from_weather:
                        from_weather[name] = later.from_weather[name]
        return replace(given, values=values, from_weather=from_weather)

    def corrected(self, table: pd.DataFrame) -> pd.DataFrame:
        """A plan's forecast, with its power from the weather corrected against the meters."""
        if not (outside := self.latest) or not outside.corrected or not self._lessons:
            return table
        rows, columns = outside.row(table.index[0]) + np.arange(len(table)), {}
        for name, gains in self._lessons[1].gains.items():
            kw = table[name].to_numpy()
            is_derived = np.isfinite(outside.corrected[name][rows])
            # The rating bounds what the gain adds, as it bounded the power from the weather.
            gained_kw = np.minimum(kw * gains[rows], self._natures[name].rating_kw)
            columns[name] = np.where(is_derived, gained_kw, kw)
        return table.assign(**columns)

    def _after(self, place: int) -> list[Forecast]:
        feeds = [feed for feed in self._feeds[place + 1 :] if feed.kind != "learned"]
        return [each for feed in feeds for each in self._forecasts_of(feed)]

    def _outside(
        self, grid: TimeGrid, given: GivenSeries, lessons: _Lessons
    ) -> tuple[Outside, pd.DataFrame]:
        """With the means to store."""
        site, air_c = self._site, None
        corrected = {
            name: np.minimum(kw * lessons.gains[name], self._natures[name].rating_kw)
            for name, kw in given.from_weather.items()
        }
        unmeasured = {n: each for n, each in given.values.items() if n not in self._natures}
        if lessons.air_c is not None:
            unmeasured[self._air] = given.air_c
        tables = [
            as_means(prefix, columns, grid.start, grid.step)
            for prefix, columns in ((PREFIX, unmeasured), (_FROM_WEATHER, given.from_weather))
        ]
        if lessons.air_c is not None:
            ahead = tables[0][PREFIX + self._air].to_numpy()
            # In place, so that the hours which a rolling forecast drops stay known today.
            np.copyto(lessons.air_c[-len(ahead) :], ahead, where=~np.isnan(ahead))
            clock = clock_steps(self._air_grid(grid).index, site.zone, QUARTER)
            air_c = Rows(clock, dict.fromkeys(loads_of(site), lessons.air_c.copy()))
        means = pd.concat(tables, axis="columns", sort=False)
        until = midnight(grid.start, site.zone, _DAYS_STORED_AHEAD)
        return Outside(grid, given, corrected, air_c), means[means.index < until]

    def _air_grid(self, grid: TimeGrid) -> TimeGrid:
        return TimeGrid.of_days(grid.start, self._site.zone, -HISTORY.days, _DAYS_AHEAD, QUARTER)

    def _read_lessons(
        self, grid: TimeGrid, from_weather: Sequence[str], has_air: bool, state_dir: Path
    ) -> _Lessons:
        site, air_c = self._site, None
        today = grid.start.astimezone(site.zone).date()
        days = Days(today - GAIN_DAYS * DAY, GAIN_DAYS + 1, grid.step)
        measured, promised = (
            read_days(state_dir, prefix, from_weather, days, site)
            for prefix in (PREFIX, _FROM_WEATHER)
        )
        slots = clock_steps(grid.index, site.zone, grid.step) % days.slots
        gains = {n: meter_gains(measured[n], promised[n])[-1, slots] for n in from_weather}
        if has_air:
            whole = self._air_grid(grid)
            stored = read_steps(state_dir, PREFIX, [self._air], whole)[self._air]
            air_c = overlaid(stored, given_air_c(site, self._after(-1), whole))
        return _Lessons(gains, air_c)
