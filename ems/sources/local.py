"""The sources that a command can read without the daemon or a network. All of this blocks."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC, datetime

from ems.errors import InputError, Problem
from ems.forecast.laying import Laying
from ems.forecast.reader import read_forecast, read_sample_day
from ems.forecast.series import Forecast
from ems.site import sources
from ems.site.schema import Site
from ems.sources.catalog import location_for, series_to_learn
from ems.sources.folder import data_files
from ems.sources.learned import Imported
from ems.sources.reading import UnreachableError
from ems.sources.wanted import Wanted


def read_local(site: Site, source: sources.ForecastSource) -> list[Forecast]:
    """Later ones override earlier ones. None for the kinds that need the daemon."""
    match source:
        case sources.FileSource():
            return [read_forecast(source.path, site.zone, source)]
        case sources.SampleDaySource():
            day = read_sample_day(site)
            return [replace(day, laying=Laying(), notes=("is repeated on this date",))]
        case sources.FolderSource():
            try:
                paths = data_files(source.path)
            except UnreachableError as error:
                raise InputError(str(error)) from None
            return [read_forecast(path, site.zone, source) for path in paths]
    return []


def check_sources(site: Site) -> None:
    """Raises InputError for a mistake in any source's settings, files or token."""
    problems = []
    for index, source in enumerate(site.forecast.sources):
        try:
            problems += _mistakes(site, index, source)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))


def _mistakes(site: Site, index: int, source: sources.ForecastSource) -> list[Problem]:
    if isinstance(source, sources.OpenMeteoSource):
        location_for(site, index)
    if isinstance(source, sources.WebSource) and source.token_file:
        from ems.sources.services import read_token

        read_token(source.token_file)
    if isinstance(source, sources.LearnedSource):
        needs, now = series_to_learn(site, index, source), datetime.now(UTC)
        return [p for each in source.history for p in Imported(site, each, needs).read(now)[1]]
    return [
        forecast.problem(row, position, cause, site.zone)
        for forecast in read_local(site, source)
        if forecast.unreadable is not None
        for need in Wanted(site).usable
        if (position := forecast.position(need.name)) is not None
        for row, cause in enumerate(forecast.unreadable[:, position])
        if cause
    ]
