"""Reads the local sources, for commands that run without the daemon. Blocking."""

from __future__ import annotations

from dataclasses import replace

from ems.data.date_mapping import DateMapping
from ems.data.reader import read_forecast
from ems.data.series import Forecast
from ems.errors import InputError
from ems.forecast.file_arguments import read_sample_day
from ems.forecast.sources.folder import settled_files
from ems.forecast.sources.reader import UnreachableError
from ems.site import forecast_sources as sources
from ems.site.schema import Site

LOCAL = (sources.FileSource, sources.FolderSource, sources.SampleDaySource)


def read_local(site: Site, source: sources.ForecastSource) -> list[Forecast]:
    """The source's forecasts, later ones overriding earlier ones. Empty if it is not local."""
    match source:
        case sources.FileSource():
            return [read_forecast(source.path, site.zone, source)]
        case sources.SampleDaySource():
            day = read_sample_day(site)
            return [replace(day, date_mapping=DateMapping(), notes=("is repeated on this date",))]
        case sources.FolderSource():
            try:
                paths = settled_files(source)
            except UnreachableError as error:
                raise InputError(str(error)) from None
            return [read_forecast(path, site.zone, source) for path in paths]
    return []
