"""The building meters that UC San Diego and Cambridge University publish.

They are plain tables that name neither their zone nor, in San Diego, their unit. Others may use the
same headers, so the publisher's zone counts only where the site's does not fit the clock changes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

from ems.data.formats.common.source import Source
from ems.data.formats.plain import read_rows
from ems.data.series import Forecast
from ems.data.tables.table import column_key
from ems.data.tables.units import parse_unit

_CAMBRIDGE = (["datetime", "heating_load_[kwh]"], ["datetime", "equipment_load_[kwh]"])


def read(source: Source) -> Forecast | None:
    if table := source.table(lambda keys: list(keys) in _CAMBRIDGE):
        return replace(read_rows(source, table, fallback_zone=UTC), form="Cambridge meter")
    if not (table := source.table(_is_san_diego)):
        return None
    forecast = read_rows(source, table, fallback_zone=ZoneInfo("America/Los_Angeles"))
    columns = tuple(
        replace(each, unit=parse_unit("kW"), is_main=True)
        if column_key(each.header) == "realpower"
        else each
        for each in forecast.columns
    )
    return replace(forecast, column_info=columns, form="UC San Diego meter")


def _is_san_diego(keys: Sequence[str]) -> bool:
    return list(keys[:2]) == ["datetime", "realpower"]
