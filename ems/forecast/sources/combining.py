"""All sources at one moment, laid over each other and judged. Its functions block."""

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
from ems.forecast.sources.feed import Feed
from ems.forecast.sources.reader import Content
from ems.forecast.sources.required_series import RequiredSeries
from ems.forecast.sources.screening import holes, screen
from ems.forecast.sources.time_grid import TimeGrid, as_forecast
from ems.site.schema import Site

Contents = dict[Feed, Content | None]

_DAYS_KEPT_AHEAD = 4
_NEWS_SHARE = 0.01


@dataclass(frozen=True)
class CombinedSources:
    grid: TimeGrid
    forecasts: dict[Feed, list[Forecast]]
    """Without their mistakes."""
    mistakes: dict[Feed, list[Problem]]
    table: pd.DataFrame

    @property
    def in_order(self) -> list[Forecast]:
        return [each for own in self.forecasts.values() for each in own]

    def is_news_after(self, before: pd.DataFrame, now: datetime) -> bool:
        """Whether a step that has not ended differs by over 1% of its series' largest value."""
        starts, present = self.grid.index, pd.Timestamp(now)
        old, new = before.to_numpy(dtype=float), self.table.to_numpy(dtype=float)
        minimum = _NEWS_SHARE * np.nan_to_num(np.abs(old)).max(axis=0, initial=0)
        has_changed = (np.abs(new - old) > minimum) | (np.isnan(old) & ~np.isnan(new))
        # A rolling forecast drops the present step, which is no reason to plan.
        has_gone = np.isnan(new) & ~np.isnan(old)
        return bool(
            has_changed[starts + self.grid.step > present].any() or has_gone[starts > present].any()
        )


class SourceCombiner:
    def __init__(self, site: Site, wanted: RequiredSeries, feeds: Sequence[Feed]) -> None:
        self._site, self._wanted, self._feeds = site, wanted, feeds
        self._remembered: dict[Feed, tuple[Content, date]] = {}

    def survey(self, contents: Contents, grid: TimeGrid, now: datetime) -> CombinedSources:
        """It also keeps what is good of each source, for when it fails."""
        owned = [(feed, each) for feed in contents for each in self._offer(feed, contents[feed])]
        screened = screen(self._site, [each for _, each in owned], self._wanted.usable, grid)
        forecasts: dict[Feed, list[Forecast]] = {feed: [] for feed in contents}
        mistakes: dict[Feed, list[Problem]] = {feed: [] for feed in contents}
        for place, forecast in screened.forecasts.items():
            forecasts[owned[place][0]].append(forecast)
        for place, problems in screened.mistakes.items():
            mistakes[owned[place][0]] += problems
        for place, problem in holes(self._site, screened, self._wanted, grid):
            if not owned[place][0].policy.is_remote:
                mistakes[owned[place][0]].append(problem)
        for feed, content in contents.items():
            if content and feed.policy.is_kept and not (feed.policy.is_strict and mistakes[feed]):
                self._remember(feed, content, now)
        return CombinedSources(grid, forecasts, mistakes, screened.table)

    def last_known(self) -> pd.DataFrame:
        known = pd.DataFrame()
        for feed in self._feeds:
            if feed.policy.is_kept and len(table := feed.kept.table()):
                known = table.combine_first(known) if len(known) else table
        return known

    def require_every_column(self, survey: CombinedSources) -> None:
        """Raises InputError for a series that no source has at all, as after a misspelling."""
        grid = survey.grid
        try:
            prepare(self._site, survey.in_order, start=grid.start, end=grid.end)
        except InputError as error:
            if isinstance(error, MissingSeriesError):
                raise

    def _offer(self, feed: Feed, content: Content | None) -> tuple[Forecast, ...]:
        if content is None and feed.policy.is_remote:
            return as_forecast(feed.kept.table(), self._site.planning.step, feed.reader.origin)
        return content.forecasts if content else ()

    def _remember(self, feed: Feed, content: Content, now: datetime) -> None:
        site = self._site
        if self._remembered.get(feed) != (seen := (content, now.astimezone(site.zone).date())):
            days = TimeGrid.of_days(now, site.zone, -1, _DAYS_KEPT_AHEAD, site.planning.step)
            feed.kept.update(screen(site, content.forecasts, self._wanted.usable, days).table, now)
            self._remembered[feed] = seen
