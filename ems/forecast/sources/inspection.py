"""Every source read once, for `ems check`. Nothing is written. All of this blocks."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from ems.data.reader import NoDataError
from ems.data.series import Forecast
from ems.errors import EmsError, InputError, Problem
from ems.forecast.sources.catalog import names_of, series_to_learn, web_reader
from ems.forecast.sources.feed import State
from ems.forecast.sources.learned import Imported, LearnedReader
from ems.forecast.sources.offline import read_local
from ems.forecast.sources.points import PointsReader
from ems.forecast.sources.reader import Content, UnreachableError, lack_in
from ems.forecast.sources.required_series import RequiredSeries
from ems.forecast.sources.screening import screen
from ems.forecast.sources.time_grid import TimeGrid, midnight
from ems.site import sources
from ems.site.schema import Site


@dataclass(frozen=True)
class Finding:
    name: str
    kind: str
    origin: str
    state: State = "ok"
    message: str = ""
    series: dict[str, datetime] = field(default_factory=dict)
    """Up to when it gives each, looking as far as the end of tomorrow."""

    @property
    def is_faulty(self) -> bool:
        return self.state in ("unreachable", "invalid")


class Inspection:
    """Making one contacts nothing. It raises InputError for a mistake in a source's files."""

    def __init__(self, site: Site, now: datetime) -> None:
        self._site, self._wanted, self._now = site, RequiredSeries(site), now
        self._grid = TimeGrid.of_plan(site, now, midnight(now, site.zone, 2))
        self._local: dict[int, list[Forecast]] = {}
        problems: list[Problem] = []
        for index, source in enumerate(site.forecast.sources):
            try:
                self._local[index] = read_local(site, source)
                problems += self._mistakes(index, source)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*dict.fromkeys(problems))

    def run(self, on_points: Forecast | None) -> tuple[list[Finding], list[str]]:
        """What each source gives, and the series that none gives for the present."""
        site, names = self._site, names_of(self._site)
        read = [
            self._read(index, Finding(name, source.kind, _origin(site, index)), on_points)
            for index, (name, source) in enumerate(zip(names, site.forecast.sources, strict=True))
        ]
        given = self._grid.table([each for _, own in read for each in own], self._wanted.usable)
        learnt = {name for each, _ in read if each.kind == "learned" for name in each.series}
        lacking = [name for name in self._wanted.lacking_at_first(given) if name not in learnt]
        return [each for each, _ in read], lacking

    def _mistakes(self, index: int, source: sources.ForecastSource) -> Iterator[Problem]:
        site = self._site
        if isinstance(source, sources.WebSource):
            from ems.forecast.sources.web_services import read_token

            web_reader(site, index)
            if source.token_file:
                read_token(source.token_file)
        if isinstance(source, sources.LearnedSource):
            needs = series_to_learn(site, index, source)
            for each in source.history:
                yield from Imported(site, each, needs).read(self._now)[1]
        for forecast in self._local[index]:
            yield from unreadable_cells(site, forecast)

    def _read(
        self, index: int, found: Finding, on_points: Forecast | None
    ) -> tuple[Finding, Sequence[Forecast]]:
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
        screened = screen(site, content.forecasts, self._wanted.usable, grid)
        for name, column in screened.table.items():
            if len(steps := np.flatnonzero(column.notna())):
                found.series[str(name)] = grid.first_step + int(steps[-1] + 1) * grid.step
        if mistakes := [each for own in screened.mistakes.values() for each in own]:
            found = replace(found, state="invalid", message=str(InputError(*mistakes)))
        elif lack := lack_in(content, found.origin, self._now):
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
    """Only those of the columns that the site uses."""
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
