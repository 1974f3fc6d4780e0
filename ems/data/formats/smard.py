"""SMARD, the Bundesnetzagentur's market data, in German or English."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

from ems.data.formats.common.source import Source
from ems.data.formats.plain import read_rows
from ems.data.series import Forecast
from ems.data.tables.document import Row

_TIMES = (["datum_von", "datum_bis"], ["start_date", "end_date"])
_GERMANY = ("Deutschland/Luxemburg", "Germany/Luxembourg")


def read(source: Source) -> Forecast | None:
    if not (table := source.table(_is_header)):
        return None
    # The end times are ignored: they are wrong where the clock changes.
    header = Row(table.header.line, ("start", "", *table.header.cells[2:]))
    forecast = read_rows(source, replace(table, header=header), ZoneInfo("Europe/Berlin"))
    columns = tuple(
        replace(each, aliases=(*_GERMANY, "Deutschland", "Germany", "DE-LU", "DE"), is_main=True)
        if each.name in _GERMANY
        else each
        for each in forecast.columns
    )
    return replace(forecast, column_info=columns, form="SMARD")


def _is_header(keys: Sequence[str]) -> bool:
    names_resolution = any("aufl" in key or "resolution" in key for key in keys)
    return list(keys[:2]) in _TIMES and (keys[0] == "datum_von" or names_resolution)
