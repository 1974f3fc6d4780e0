"""GME's Italian day-ahead prices: the yearly workbook, a day's XML, or either saved as a table.

`Ora` counts hours and `Periodo` quarters since local midnight, so to 23, 25, 92 or 100 on the days
on which the clock changes.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from ems.data.columns import MARKET_PRICE, Column
from ems.data.daylight_saving import day_length, midnight
from ems.data.formats.common.margins import without_margins
from ems.data.formats.common.source import Source, locator, table_of
from ems.data.series import Forecast
from ems.data.tables.dates import DAY_FIRST
from ems.data.tables.table import Table, column_key
from ems.data.tables.times import parse_times
from ems.data.timeline import YEARS, interval_steps
from ems.errors import InputError

_ROME = ZoneInfo("Europe/Rome")
_ROLES = {"data": "day", "date": "day", "ora": "hour", "hour": "hour", "periodo": "period"}
_ROLES |= {"period": "period", "granularity": "granularity", "mercato": "market"}
_HOUR, _QUARTER = timedelta(hours=1), timedelta(minutes=15)
_LENGTHS = {"PT15": _QUARTER, "PT30": 2 * _QUARTER, "PT60": _HOUR}


def read(source: Source) -> Forecast | None:
    if not (table := _entries(source) or source.table(_is_header)):
        return None
    roles = _roles(table.header.cells)
    table = without_margins(table, roles["day"])
    locate = locator(table, roles["day"])
    order = source.options.date_order or DAY_FIRST
    days = [each.date() for each in parse_times(table.column(roles["day"]), locate, order)]
    if implausible := [row for row, day in enumerate(days) if day.year not in YEARS]:
        raise InputError(
            locate(implausible[0], f"the year {days[implausible[0]].year} cannot be right")
        )
    lengths, moments = _lengths(table, roles, days), {}
    for row, (day, length) in enumerate(zip(days, lengths, strict=True)):
        at = roles["hour"] if length == _HOUR and "hour" in roles else roles["period"]
        count, maximum = table.rows[row].cells[at], day_length(day, _ROME) // length
        if not 1 <= _count(count) <= maximum:
            cause = f"must be from 1 to {maximum} on {day}, not {count[:20]!r}"
            raise InputError(locator(table, at)(row, cause))
        moments[row] = midnight(day, _ROME) + (_count(count) - 1) * length
    zones = [(at, name) for at, name in enumerate(table.header.cells) if name and not _role(name)]
    holds = [MARKET_PRICE] * (len(zones) == 1)
    columns = [(Column.stated(" ".join(n.split()), "EUR/MWh", *holds), at) for at, n in zones]
    steps = interval_steps(moments, lengths, _ROME, locate)
    return replace(source.forecast(table, steps, columns), form="GME prices")


def _role(header: str) -> str | None:
    """What a column holds, by its bilingual header such as `Ora /Hour`."""
    return _ROLES.get(re.split(r"[_/(]", column_key(header))[0])


def _roles(header: Sequence[str]) -> dict[str, int]:
    return {role: at for at, name in enumerate(header) if (role := _role(name))}


def _is_header(keys: Sequence[str]) -> bool:
    """The workbook's sheets of volumes begin the same way, but have no PUN."""
    roles = _roles(keys)
    is_italian = any(key.startswith(("ora", "periodo")) for key in keys)
    has_prices = any(re.match(r"pun(_|$)|€/mwh$", key) for key in keys)
    return "day" in roles and ("hour" in roles or "period" in roles) and is_italian and has_prices


def _entries(source: Source) -> Table | None:
    if source.xml is None or source.xml.tag != "NewDataSet":
        return None
    entries = [
        {field.tag: (field.text or "").strip() for field in entry}
        for entry in source.xml
        if entry.tag.startswith("Prezzi")
    ]
    header = list({name: None for entry in entries for name in entry})
    roles = _roles(header)
    if "day" not in roles or not roles.keys() & {"hour", "period"}:
        raise source.document.refusal("has no prices by date and hour: give GME's file of Prezzi")
    return table_of(source, header, [[entry.get(name, "") for name in header] for entry in entries])


def _count(cell: str) -> int:
    return int(match[1]) if (match := re.fullmatch(r"([0-9]{1,3})([.,]0+)?", cell)) else 0


def _lengths(table: Table, roles: dict[str, int], days: list[date]) -> list[timedelta]:
    """Each row's step length. A day is in quarters if its periods run ahead of its hours."""
    if "period" not in roles:
        return [_HOUR] * len(days)
    periods = map(_count, table.column(roles["period"]))
    hours = map(_count, table.column(roles["hour"])) if "hour" in roles else [25] * len(days)
    in_quarters = {day for day, at, hour in zip(days, periods, hours, strict=True) if at > hour}
    stated = table.column(roles["granularity"]) if "granularity" in roles else [""] * len(days)
    return [
        _LENGTHS.get(granularity[:4], _QUARTER if day in in_quarters else _HOUR)
        for day, granularity in zip(days, stated, strict=True)
    ]
