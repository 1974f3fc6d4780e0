"""The one reader of data files. It tells their format by their content."""

from __future__ import annotations

import os
from datetime import tzinfo
from pathlib import Path

from ems.errors import InputError
from ems.forecast.argument import parse_file_argument
from ems.forecast.choices import with_choices
from ems.forecast.formats import FORMATS
from ems.forecast.formats.source import NoDataError, Source
from ems.forecast.series import TIME, Forecast
from ems.forecast.timeline import MOST_ROWS
from ems.site.reading import AS_IT_IS, ReadOptions
from ems.site.schema import Site
from ems.tables.document import Document
from ems.tables.table import no_header
from ems.tables.text import read_bytes, within_limit

__all__ = [
    "MOST_BYTES",
    "NoDataError",
    "parse_forecast",
    "read_argument",
    "read_forecast",
    "read_sample_day",
]

MOST_BYTES = 32_000_000


def read_forecast(
    path: str | os.PathLike[str], zone: tzinfo | None, options: ReadOptions = AS_IT_IS
) -> Forecast:
    """Times are in `zone` where neither the file nor the options name one. None: in UTC."""
    return parse_forecast(read_bytes(Path(path), MOST_BYTES), str(Path(path)), zone, options)


def read_argument(argument: str | os.PathLike[str], zone: tzinfo) -> Forecast:
    """From a command line's `FILE,series=COLUMN,option=VALUE`."""
    path, options = parse_file_argument(argument)
    return read_forecast(path, zone, options)


def parse_forecast(
    data: bytes, origin: str, zone: tzinfo | None, options: ReadOptions = AS_IT_IS
) -> Forecast:
    """As `read_forecast`, for a reply from a server. Messages call it `origin`."""
    document = Document(within_limit(data, origin, MOST_BYTES), origin, MOST_ROWS)
    source = Source(document, zone, options)
    for read in FORMATS:
        if forecast := read(source):
            return with_choices(forecast, options)
    if source.xml is not None or source.json is not None:
        known = "XML from GME or ENTSO-E, or JSON from Open-Meteo or PVGIS"
        raise document.refusal(f"is in no format that is known here: give a table, {known}")
    raise no_header(document, TIME)


def read_sample_day(site: Site) -> Forecast:
    if site.forecast.sample_day is None:
        cause = "is missing: name a CSV file that holds one day's forecast"
        raise InputError(site.problem(("forecast", "sample_day"), cause))
    return read_forecast(site.forecast.sample_day, site.zone)
