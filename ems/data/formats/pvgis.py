"""PVGIS's typical year and its hourly series, as CSV or JSON. Times are in UTC."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, timedelta

from ems.data.columns import Column
from ems.data.formats.common import weather
from ems.data.formats.common.source import Source, json_cell, locator, table_of
from ems.data.series import Forecast
from ems.data.tables.table import Table, column_key
from ems.data.tables.times import parse_times
from ems.data.timeline import interval_steps

_COLUMNS = (
    weather.irradiance("G(h)"),
    weather.temperature("T2m"),
    weather.wind("WS10m"),
    replace(Column.stated("P", "W"), is_main=True),
    *(Column.stated(name, "W/m2") for name in ("Gb(n)", "Gd(h)", "IR(h)", "G(i)")),
)
_BY_KEY = {column_key(column.header): column for column in _COLUMNS}


def read(source: Source) -> Forecast | None:
    if not (table := _entries(source) or source.table(_is_header)):
        return None
    rows = list(table.rows)
    while len(rows) > 1 and not rows[-1].cells[0][:1].isdigit():
        rows.pop()  # the legend
    table = replace(table, rows=tuple(rows))
    locate = locator(table, 0)
    # A satellite's picture, taken some minutes past the hour, stands for that hour.
    stamps = [re.sub(r"^(\d{8}):(\d\d)\d\d$", r"\1T\g<2>00", cell) for cell in table.column(0)]
    starts = [each.replace(tzinfo=UTC) for each in parse_times(stamps, locate)]
    columns = [
        (_BY_KEY.get(column_key(name), Column(name)), at)
        for at, name in enumerate(table.header.cells)
        if at and name
    ]
    if "utc" in table.header.cells[0].lower():
        forecast = source.forecast(table, weather.typical_steps(starts, locate), columns)
        return replace(forecast, form="PVGIS typical year", date_mapping=weather.AS_TYPICAL)
    steps = interval_steps(dict(enumerate(starts)), [timedelta(hours=1)] * len(starts), UTC, locate)
    return replace(
        source.forecast(table, steps, columns), form="PVGIS", date_mapping=weather.AS_DATED
    )


def _is_header(keys: Sequence[str]) -> bool:
    is_typical_year = keys[0] == "time(utc)" and "g(h)" in keys
    return is_typical_year or (keys[0] == "time" and "h_sun" in keys)


def _entries(source: Source) -> Table | None:
    outputs = source.json.get("outputs") if isinstance(source.json, dict) else None
    entries = (
        outputs.get("tmy_hourly", outputs.get("hourly")) if isinstance(outputs, dict) else None
    )
    if not (entries and isinstance(entries, list) and all(isinstance(e, dict) for e in entries)):
        return None
    header = sorted(entries[0], key=lambda name: not name.startswith("time"))
    rows = [[json_cell(entry.get(name)) for name in header] for entry in entries]
    return table_of(source, header, rows) if header else None
