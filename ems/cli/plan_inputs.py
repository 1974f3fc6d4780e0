"""The forecasts for `ems plan`: from its arguments, the site's files or the sample day."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from ems.api import make_request
from ems.data.date_mapping import DateMapping
from ems.data.series import Forecast
from ems.errors import InputError
from ems.forecast.assumed_series import FLAG, SAMPLE_DAY, assumed_forecast
from ems.forecast.file_arguments import parse_file_argument, read_argument, read_sample_day
from ems.forecast.missing_series import MissingSeriesError
from ems.forecast.sources.offline import LOCAL, read_local
from ems.planning.request import PlanRequest
from ems.site.forecast_sources import FileSource, FolderSource
from ems.site.schema import Site


def input_paths(site: Site, arguments: Sequence[str]) -> list[Path | None]:
    return [
        *(parse_file_argument(argument)[0] for argument in arguments),
        *(source.path for source in site.forecast.sources if isinstance(source, FileSource)),
        *(site.path, site.point_list, site.forecast.sample_day),
    ]


def request_from(
    site: Site,
    arguments: Sequence[str],
    assumptions: Sequence[str],
    date: dt.date | None,
    island: Sequence[str],
    strict: bool,
    report: Callable[[str], None],
) -> PlanRequest:
    forecasts = [read_argument(argument, site.zone) for argument in arguments]
    has_files = any(isinstance(each, FileSource | FolderSource) for each in site.forecast.sources)
    if not forecasts and date and has_files:
        forecasts = _from_sources(site, report)
    elif not forecasts and assumptions and site.forecast.sample_day:
        forecasts = [replace(read_sample_day(site), date_mapping=DateMapping() if date else None)]
    forecasts += [assumed_forecast(site, assumption) for assumption in assumptions]
    try:
        return make_request(site, forecasts, date, island, strict, report)
    except MissingSeriesError as error:
        sample = f" or {FLAG} SERIES={SAMPLE_DAY}" if site.forecast.sample_day else ""
        remedy = f"for a series that no file has, give {FLAG} SERIES=NUMBER{sample}"
        raise InputError(*error.problems, remedy) from None


def _from_sources(site: Site, report: Callable[[str], None]) -> list[Forecast]:
    forecasts = []
    for source in site.forecast.sources:
        if isinstance(source, LOCAL):
            forecasts += read_local(site, source)
        else:
            report(f"the site's source '{source.kind}' is left out: only the daemon reads it")
    return forecasts
