"""The forecast for each plan: from the site's sources, and from what can stand in for them."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

import pandas as pd
import structlog

from ems.alarms.registry import Alarms
from ems.errors import EmsError, InputError
from ems.field.field import Field
from ems.forecast.live.measured_series import MeasuredSeries
from ems.forecast.live.scores import Scores
from ems.forecast.live.status import alarm_messages, fallback_json, source_json
from ems.forecast.sources.catalog import feeds_of
from ems.forecast.sources.combining import CombinedSources, SourceCombiner
from ems.forecast.sources.fallback import (
    CompletedForecast,
    NothingKnownError,
    complete_forecast,
    fallback_layers,
)
from ems.forecast.sources.learned import LearnedForecast, LearnedReader
from ems.forecast.sources.required_series import RequiredSeries
from ems.forecast.sources.time_grid import TimeGrid
from ems.history.recorder import Recorder
from ems.site.schema import Site
from ems.times.clock import Clock

_log = structlog.get_logger(__name__)


@dataclass
class ForecastProvider:
    """Making one contacts nothing, and may raise InputError."""

    site: Site
    field: Field
    state_dir: Path
    clock: Clock
    alarms: Alarms
    recorder: Recorder

    def __post_init__(self) -> None:
        site, wanted = self.site, RequiredSeries(self.site)
        self._wanted, self._measured = wanted, MeasuredSeries(wanted.measured, self.recorder)
        self._feeds = feeds_of(site, self.field, self._measured.until, self.state_dir)
        self._combiner = SourceCombiner(site, wanted, self._feeds)
        self._stand_in = LearnedReader(site, list(wanted.measured.values()), self._measured.until)
        self._scores = Scores(site, wanted, [feed.name for feed in self._feeds], self.recorder)
        self._completed_forecast = CompletedForecast(pd.DataFrame(), [], [])
        self._grid: TimeGrid | None = None
        self._given: pd.DataFrame | None = None
        """What the sources gave for the latest plan. None if that could not be made."""
        self._has_news = self._is_closed = False
        self._review: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._is_closed = True
        await asyncio.gather(self._scores.close(), *(feed.close() for feed in self._feeds))
        if self._review:
            await asyncio.wait([self._review])  # it may be writing a file

    def cycle(self, now: datetime, observed: Mapping[str, float]) -> bool:
        """Take in what is measured of each series. True if a new forecast calls for a new plan."""
        self._measured.record(now, observed)
        self._scores.cycle(now)
        for feed in self._feeds:
            feed.look(now)
        is_idle = not self._turn.locked() and (self._review is None or self._review.done())
        if self._grid and is_idle and any(feed.has_changed for feed in self._feeds):
            self._review = asyncio.create_task(self._look_for_news(now))
        self._tell(now)
        has_news, self._has_news = self._has_news, False
        return has_news

    def status(self) -> dict[str, object]:
        zone, now = self.site.zone, self.clock.now()
        return {
            "sources": [source_json(feed, zone) for feed in self._feeds],
            "fallbacks": [
                fallback_json(f, zone) for f in self._completed_forecast.fallbacks if f.end > now
            ],
            "notes": self._completed_forecast.notes,
            "errors": self._scores.errors,
        }

    async def gather(
        self, start: datetime, end: datetime, refuses_mistakes: bool = True, is_trial: bool = False
    ) -> pd.DataFrame:
        """From the step that holds `start` to `end`, or as far as anything is known.

        A mistake in a file or on the points raises InputError, or else counts as missing.
        A trial is not the latest plan: what is news stays news, and nothing is scored.
        """
        async with self._turn:
            await asyncio.gather(*(feed.refresh(start) for feed in self._feeds))
            grid = TimeGrid.of_plan(self.site, start, end)
            if is_trial:
                survey = await self._survey(grid, start, is_trial=True)
                if refuses_mistakes:
                    await self._refuse_mistakes(survey)
                return (await self._completed(survey)).table
            self._grid, self._given, self._has_news = grid, None, False
            try:
                survey = await self._survey(grid, start)
                if refuses_mistakes:
                    await self._refuse_mistakes(survey)
                self._completed_forecast, self._given = await self._completed(survey), survey.table
            finally:
                self._tell(self.clock.now())
            by_name = {feed.name: own for feed, own in survey.forecasts.items()}
            await self._scores.record(by_name, survey.grid)
            return self._completed_forecast.table

    async def _survey(
        self, grid: TimeGrid, now: datetime, *, is_trial: bool = False
    ) -> CombinedSources:
        contents = {feed: feed.content for feed in self._feeds}
        if not is_trial:
            for feed in self._feeds:
                feed.has_changed = False
        survey = await asyncio.to_thread(self._combiner.survey, contents, grid, now)
        for feed, content in contents.items():
            if feed.content == content:
                feed.wrong_cells = survey.mistakes[feed]
        return survey

    async def _look_for_news(self, now: datetime) -> None:
        async with self._turn:
            assert self._grid is not None
            try:
                survey = await self._survey(self._grid, now)
                self._has_news |= self._given is None or survey.is_news_after(self._given, now)
            except Exception:  # the plan meets the same fault, and raises its alarm
                _log.exception("judging a new forecast crashed")
                self._has_news = True

    async def _refuse_mistakes(self, survey: CombinedSources) -> None:
        strict = [feed for feed in self._feeds if feed.policy.is_strict]
        if mistakes := [each for feed in strict for each in feed.mistakes]:
            raise InputError(*mistakes)
        has_file = any(feed.kind == "file" for feed in strict)
        are_all_read = all(feed.state == "ok" for feed in self._feeds)
        if has_file and are_all_read and self._wanted.lacks_any(survey.table).all():
            await asyncio.to_thread(self._combiner.require_every_column, survey)

    async def _completed(self, survey: CombinedSources) -> CompletedForecast:
        site, wanted, grid, given = self.site, self._wanted, survey.grid, survey.table
        learnt = LearnedForecast()
        if any(wanted.lacks(given, name).any() for name in wanted.measured):
            learnt = await self._stand_in.learn(grid.start)

        def complete() -> CompletedForecast:
            layers = []
            if wanted.lacks_any(given).any():
                layers = fallback_layers(site, wanted, grid, self._combiner.last_known(), learnt)
            return complete_forecast(site, wanted, grid, survey.in_order, given, layers)

        try:
            return await asyncio.to_thread(complete)
        except NothingKnownError as lack:
            # What went wrong with a source says more than the lack that follows from it.
            if mistakes := [each for feed in self._feeds for each in feed.mistakes]:
                raise InputError(*mistakes) from None
            causes = [feed.message for feed in self._feeds if feed.message]
            raise EmsError("; ".join([str(lack), *causes])) from None

    def _tell(self, now: datetime) -> None:
        if not self._is_closed:  # after a reload, the alarms are its successor's
            self.alarms.set_all(
                "forecast", alarm_messages(self._feeds, self._completed_forecast.fallbacks, now)
            )
