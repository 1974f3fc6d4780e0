"""Downloads from the ENTSO-E Transparency Platform, in its old and its new layout."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from ems.data.cells import is_blank
from ems.data.columns import MARKET_PRICE, Column
from ems.data.daylight_saving import in_utc
from ems.data.formats.common.bidding_zones import chosen_zone, names_of
from ems.data.formats.common.margins import without_margins
from ems.data.formats.common.source import NoDataError, Source, locator
from ems.data.formats.common.time_columns import zone_in
from ems.data.series import Forecast
from ems.data.tables.dates import DAY_FIRST
from ems.data.tables.table import Table, column_key
from ems.data.tables.times import parse_times
from ems.data.timeline import interval_steps
from ems.errors import InputError, Problem

_OFFSETS = {"UTC": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_SUFFIX = re.compile(rf" ?\(({'|'.join(_OFFSETS)})\)")
_NOT_VALUES = re.compile(r"mtu|area$|sequence$|currency$|bzn\||intraday_period|$")
_HOUR = timedelta(hours=1)


def read(source: Source) -> Forecast | None:
    if not (table := source.table(lambda keys: _time_position(keys) is not None)):
        return None
    when = _time_position([column_key(name) for name in table.header.cells])
    assert when is not None  # the header was recognised by it
    table, area = _of_one_auction(source, without_margins(table, when))
    zone, locate = zone_in(table.header.cells[when]), locator(table, when)
    assert zone is not None
    ranges = [
        _SUFFIX.sub(_as_offset, cell).replace("–", "-").partition(" - ")
        for cell in table.column(when)
    ]
    starts, ends = (parse_times([each[at] for each in ranges], locate, DAY_FIRST) for at in (0, 2))
    # Where the clock changes, an end is a whole hour off.
    lengths = [
        (end.replace(tzinfo=None) - start.replace(tzinfo=None)) % _HOUR or _HOUR
        for start, end in zip(starts, ends, strict=True)
    ]
    columns = [
        (_column(table, name, area), at)
        for at, name in enumerate(table.header.cells)
        if not _NOT_VALUES.match(column_key(name))
    ]

    def is_blank_row(row: int) -> bool:
        return all(is_blank(table.rows[row].cells[at]) for _, at in columns)

    if all(map(is_blank_row, range(len(starts)))):
        raise NoDataError(Problem("has no value yet: nothing was published", source.origin))
    steps = interval_steps(in_utc(starts, zone, locate, is_blank_row), lengths, zone, locate)
    notes = ("its longer steps are held over its shorter ones",) * (len(set(lengths)) > 1)
    return replace(source.forecast(table, steps, columns), form="ENTSO-E", notes=notes)


def _time_position(keys: Sequence[str]) -> int | None:
    return next((at for at, key in enumerate(keys) if key[:3] == "mtu" and zone_in(key)), None)


def _as_offset(suffix: re.Match[str]) -> str:
    return f"+{_OFFSETS[suffix[1]]:02}:00"


def _of_one_auction(source: Source, table: Table) -> tuple[Table, str]:
    """The rows and name of one zone's sequence 1, the coupled day-ahead auction."""
    rows = table.rows
    if (at := table.position("sequence")) is not None:
        rows = tuple(row for row in rows if not re.search("[2-9]", row.cells[at]))
        if not rows:
            cause = "has only a second auction's prices: download sequence 1"
            raise InputError(Problem(cause, source.origin))
    if (at := table.position("area")) is None:
        area = next((name for name in table.header.cells if name.upper().startswith("BZN|")), "")
        return replace(table, rows=rows), area
    area = chosen_zone(source, [row.cells[at] for row in rows])
    return replace(table, rows=tuple(row for row in rows if row.cells[at] == area)), area


def _column(table: Table, header: str, area: str) -> Column:
    if "[Currency/" in header and (at := table.position("currency")) is not None:
        header = header.replace("Currency", next(filter(None, table.column(at)), "EUR"))
    column = Column.of(header)
    if column_key(column.name) != "day_ahead_price":
        return column
    return replace(column, aliases=names_of(area), holds=(MARKET_PRICE,), is_main=True)
