"""Reads every source once for `ems check`, and writes nothing. Blocking."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from ems.data.reader import NoDataError
from ems.data.series import Forecast
from ems.errors import EmsError, InputError, Problem
from ems.forecast.required_series import RequiredSeries
from ems.forecast.screening import screen
from ems.forecast.sources.catalog import series_to_learn, source_names, web_reader
from ems.forecast.sources.feed import State
from ems.forecast.sources.learned import ImportedHistory, LearnedReader
from ems.forecast.sources.offline import read_local
from ems.forecast.sources.points import PointsReader
from ems.forecast.sources.reader import Content, UnreachableError, no_data_message
from ems.forecast.time_grid import TimeGrid, midnight
from ems.site import forecast_sources as sources
from ems.site.schema import Site


@dataclass(frozen=True)
class SourceResult:
    name: str
    kind: str
    origin: str
    state: State = "ok"
    message: str = ""
    series: dict[str, datetime] = field(default_factory=dict)
    """The end of each series that it gives, up to the end of tomorrow."""

    @property
    def is_faulty(self) -> bool:
        return self.state in ("unreachable", "invalid")


class Inspection:
    """Construction validates the local files, raising InputError. `run` contacts the servers."""

    def __init__(self, site: Site, now: datetime) -> None:
        self._site, self._required, self._now = site, RequiredSeries(site), now
        self._grid = TimeGrid.of_plan(site, now, midnight(now, site.zone, 2))
        self._local: dict[int, list[Forecast]] = {}
        problems: list[Problem] = []
        for index, source in enumerate(site.forecast.sources):
            try:
                self._local[index] = read_local(site, source)
                problems += self._problems(index, source)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*dict.fromkeys(problems))

    def run(self, on_points: Forecast | None) -> tuple[list[SourceResult], list[str]]:
        """Each source's result, and the series that none gives for the present."""
        site, names = self._site, source_names(self._site)
        read = [
            self._read(index, SourceResult(name, source.kind, _origin(site, index)), on_points)
            for index, (name, source) in enumerate(zip(names, site.forecast.sources, strict=True))
        ]
        given = self._grid.table([each for _, own in read for each in own], self._required.usable)
        learned = {name for each, _ in read if each.kind == "learned" for name in each.series}
        lacking = [
            name for name in self._required.lacking_in_first_step(given) if name not in learned
        ]
        return [each for each, _ in read], lacking

    def _problems(self, index: int, source: sources.ForecastSource) -> Iterator[Problem]:
        site = self._site
        if isinstance(source, sources.WebSource):
            from ems.forecast.sources.web_services import read_token

            web_reader(site, index)
            if source.token_file:
                read_token(source.token_file)
        if isinstance(source, sources.LearnedSource):
            needs = series_to_learn(site, index, source)
            for each in source.history:
                yield from ImportedHistory(site, each, needs).read(self._now)[1]
        for forecast in self._local[index]:
            yield from unreadable_cells(site, forecast)

    def _read(
        self, index: int, found: SourceResult, on_points: Forecast | None
    ) -> tuple[SourceResult, Sequence[Forecast]]:
        site, grid, source = self._site, self._grid, self._site.forecast.sources[index]
        if isinstance(source, sources.LearnedSource):
            series = {need.name: grid.end for need in series_to_learn(site, index, source)}
            return replace(found, series=series), ()
        try:
            content = self._content(index, on_points)
        except NoDataError as error:
            return replace(found, state="no_data", message=str(error)), ()
        except EmsError as error:
            state: State = "invalid" if isinstance(error, InputError) else "unreachable"
            return replace(found, state=state, message=str(error)), ()
        screened = screen(site, content.forecasts, self._required.usable, grid)
        for name, column in screened.table.items():
            if len(steps := np.flatnonzero(column.notna())):
                found.series[str(name)] = grid.first_step + int(steps[-1] + 1) * grid.step
        if problems := [each for own in screened.problems.values() for each in own]:
            found = replace(found, state="invalid", message=str(InputError(*problems)))
        elif lack := no_data_message(content, found.origin, self._now):
            found = replace(found, state="no_data", message=lack)
        return found, list(screened.forecasts.values())

    def _content(self, index: int, on_points: Forecast | None) -> Content:
        source = self._site.forecast.sources[index]
        if isinstance(source, sources.WebSource):
            return asyncio.run(web_reader(self._site, index).read(self._now))
        if not isinstance(source, sources.PointsSource):
            return Content(tuple(self._local[index]))
        if on_points is None:
            raise UnreachableError("not every forecast point is good")
        return Content((on_points,))


def unreadable_cells(site: Site, forecast: Forecast) -> Iterator[Problem]:
    """The unreadable cells in the columns that the site uses."""
    if forecast.unreadable is not None:
        positions = {forecast.position(need.name) for need in RequiredSeries(site).usable}
        for position in sorted(each for each in positions if each is not None):
            for row, cause in enumerate(forecast.unreadable[:, position]):
                if cause:
                    yield forecast.problem(row, position, cause, site.zone)


def _origin(site: Site, index: int) -> str:
    match site.forecast.sources[index]:
        case sources.FileSource(path=path) | sources.FolderSource(path=path):
            return str(path)
        case sources.SampleDaySource():
            return str(site.forecast.sample_day)
        case sources.PointsSource():
            return PointsReader.origin
        case sources.LearnedSource():
            return LearnedReader.origin
    return web_reader(site, index).origin
