"""Screens and merges the content of all sources. Blocking."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd

from ems.data.series import Forecast
from ems.errors import InputError, Problem
from ems.forecast.missing_series import MissingSeriesError
from ems.forecast.prepare import prepare
from ems.forecast.required_series import RequiredSeries
from ems.forecast.screening import gap_problems, screen
from ems.forecast.sources.feed import Feed
from ems.forecast.sources.reader import Content
from ems.forecast.time_grid import TimeGrid, as_forecast
from ems.site.schema import Site

Contents = dict[Feed, Content | None]

_DAYS_CACHED_AHEAD = 4
_CHANGE_THRESHOLD = 0.01


@dataclass(frozen=True)
class CombinedSources:
    grid: TimeGrid
    forecasts: dict[Feed, list[Forecast]]
    """Without the columns that have problems."""
    problems: dict[Feed, list[Problem]]
    table: pd.DataFrame

    @property
    def in_order(self) -> list[Forecast]:
        return [each for own in self.forecasts.values() for each in own]

    def differs_from(self, before: pd.DataFrame, now: datetime) -> bool:
        """Whether a step that has not ended differs by over 1% of its series' largest value."""
        starts, present = self.grid.index, pd.Timestamp(now)
        old, new = before.to_numpy(dtype=float), self.table.to_numpy(dtype=float)
        minimum = _CHANGE_THRESHOLD * np.nan_to_num(np.abs(old)).max(axis=0, initial=0)
        has_changed = (np.abs(new - old) > minimum) | (np.isnan(old) & ~np.isnan(new))
        # A rolling forecast drops the present step, which is no reason to plan.
        has_gone = np.isnan(new) & ~np.isnan(old)
        return bool(
            has_changed[starts + self.grid.step > present].any() or has_gone[starts > present].any()
        )


class SourceCombiner:
    def __init__(self, site: Site, required: RequiredSeries, feeds: Sequence[Feed]) -> None:
        self._site, self._required, self._feeds = site, required, feeds
        self._cached: dict[Feed, tuple[Content, date]] = {}

    def combine(self, contents: Contents, grid: TimeGrid, now: datetime) -> CombinedSources:
        """Merge the sources, and cache the valid values of each for when it fails."""
        owned = [
            (feed, each) for feed in contents for each in self.forecasts_of(feed, contents[feed])
        ]
        screened = screen(self._site, [each for _, each in owned], self._required.usable, grid)
        forecasts: dict[Feed, list[Forecast]] = {feed: [] for feed in contents}
        problems: dict[Feed, list[Problem]] = {feed: [] for feed in contents}
        for index, forecast in screened.forecasts.items():
            forecasts[owned[index][0]].append(forecast)
        for index, found in screened.problems.items():
            problems[owned[index][0]] += found
        for index, problem in gap_problems(self._site, screened, self._required, grid):
            if not owned[index][0].policy.is_remote:
                problems[owned[index][0]].append(problem)
        for feed, content in contents.items():
            if content and feed.policy.is_cached and not (feed.policy.is_strict and problems[feed]):
                self._update_cache(feed, content, now)
        return CombinedSources(grid, forecasts, problems, screened.table)

    def last_known(self) -> pd.DataFrame:
        known = pd.DataFrame()
        for feed in self._feeds:
            if feed.policy.is_cached and len(table := feed.cache.table()):
                known = table.combine_first(known) if len(known) else table
        return known

    def require_every_column(self, combined: CombinedSources) -> None:
        """Raises InputError for a series that no source has at all, as after a misspelling."""
        grid = combined.grid
        try:
            prepare(self._site, combined.in_order, start=grid.start, end=grid.end)
        except InputError as error:
            if isinstance(error, MissingSeriesError):
                raise

    def forecasts_of(self, feed: Feed, content: Content | None) -> tuple[Forecast, ...]:
        if content is None and feed.policy.is_remote:
            return as_forecast(feed.cache.table(), self._site.planning.step, feed.reader.origin)
        return content.forecasts if content else ()

    def _update_cache(self, feed: Feed, content: Content, now: datetime) -> None:
        site = self._site
        if self._cached.get(feed) != (seen := (content, now.astimezone(site.zone).date())):
            days = TimeGrid.of_days(now, site.zone, -1, _DAYS_CACHED_AHEAD, site.planning.step)
            feed.cache.update(
                screen(site, content.forecasts, self._required.usable, days).table, now
            )
            self._cached[feed] = seen
