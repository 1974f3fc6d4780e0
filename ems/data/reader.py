"""Reads a data file, detecting its format from its content."""

from __future__ import annotations

import os
from datetime import tzinfo
from pathlib import Path

from ems.data.apply_options import apply_options
from ems.data.formats import FORMATS
from ems.data.formats.common.source import NoDataError, Source
from ems.data.options import DEFAULT_OPTIONS, ReadOptions
from ems.data.series import TIME, Forecast
from ems.data.tables.document import Document
from ems.data.tables.table import no_header
from ems.data.tables.text import read_bytes, within_limit
from ems.data.timeline import MAX_ROWS

__all__ = [
    "MAX_BYTES",
    "NoDataError",
    "parse_forecast",
    "read_forecast",
]

MAX_BYTES = 32_000_000


def read_forecast(
    path: str | os.PathLike[str], zone: tzinfo | None, options: ReadOptions = DEFAULT_OPTIONS
) -> Forecast:
    """Read a file. `zone` applies where neither the file nor the options name one; None is UTC."""
    return parse_forecast(read_bytes(Path(path), MAX_BYTES), str(Path(path)), zone, options)


def parse_forecast(
    data: bytes, origin: str, zone: tzinfo | None, options: ReadOptions = DEFAULT_OPTIONS
) -> Forecast:
    """As `read_forecast`, for a reply from a server. Messages call it `origin`."""
    document = Document(within_limit(data, origin, MAX_BYTES), origin, MAX_ROWS)
    source = Source(document, zone, options)
    for read in FORMATS:
        if forecast := read(source):
            return apply_options(forecast, options)
    if source.xml is not None or source.json is not None:
        known = "XML from GME or ENTSO-E, or JSON from Open-Meteo or PVGIS"
        raise document.refusal(f"is in no format that is known here: give a table, {known}")
    raise no_header(document, TIME)
