"""A forecast from a CSV file."""

from __future__ import annotations

import os
import re
import tempfile
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

from ems.errors import InputError, Problem
from ems.forecast.series import TIME, Forecast
from ems.forecast.timeline import MOST_ROWS
from ems.site.reading import AS_IT_IS, ReadOptions
from ems.site.schema import Site
from ems.tables.table import Table, read_table
from ems.tables.times import parse_times

MOST_BYTES = 32_000_000
_DATE = "date"
_TIME_HEADERS = (TIME, "timestamp", "datetime", "date_time", _DATE)


class NoDataError(InputError):
    """The publisher's reply says that it has nothing for the time asked for."""


def parse_forecast(
    data: bytes, origin: str, zone: tzinfo, options: ReadOptions = AS_IT_IS
) -> Forecast:
    """As `read_forecast`, for a reply from a server. Messages call it `origin`."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        return replace(read_forecast(file.name, zone, options), origin=origin)


def read_forecast(
    path: str | os.PathLike[str], zone: tzinfo, options: ReadOptions = AS_IT_IS
) -> Forecast:
    """Times without an offset are in `zone`."""
    table = read_table(Path(path), _TIME_HEADERS, most_bytes=MOST_BYTES, most_rows=MOST_ROWS)
    time_positions = _time_positions(table)
    header, lines = table.header.cells, [row.line for row in table.rows]

    def locate(row: int, cause: str) -> Problem:
        return Problem(cause, table.path, lines[row], f"column {header[time_positions[-1]]}")

    stamps = [" ".join(row.cells[at] for at in time_positions).strip() for row in table.rows]
    columns = [
        (name, table.column(at))
        for at, name in enumerate(header)
        if name and at not in time_positions
    ]
    times = parse_times(stamps, locate)
    return Forecast.from_cells(
        times, columns, zone, str(table.path), locate, lines=lines, separator=table.separator
    )


def read_sample_day(site: Site) -> Forecast:
    if site.forecast.sample_day is None:
        cause = "is missing: name a CSV file that holds one day's forecast"
        raise InputError(site.problem(("forecast", "sample_day"), cause))
    return read_forecast(site.forecast.sample_day, site.zone)


def _time_positions(table: Table) -> list[int]:
    """The column of times, after the column of dates if the two are kept apart."""
    found = [at for name in _TIME_HEADERS if (at := table.position(name)) is not None]
    if not found:
        raise InputError(Problem(f"has no column '{TIME}'", table.path, table.header.line))
    date = table.position(_DATE)
    first = table.rows[0].cells[found[0]]
    if date is not None and date != found[0] and re.match(r"\d\d?[:.]\d\d(?![./-]\d{4})", first):
        return [date, found[0]]
    return found[:1]
