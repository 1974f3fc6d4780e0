"""Reshapes wide tables and split date columns to one row per step."""

from __future__ import annotations

import re
from dataclasses import replace

from ems.data.tables.document import Row
from ems.data.tables.table import Table, column_key
from ems.data.tables.times import is_clock
from ems.data.tables.workbook import too_large
from ems.data.timeline import MAX_ROWS

_MIN_CLOCKS = 24
_RANGE_END = re.compile(r" ?[-–] ?\d\d?[:.]\d\d.*")
_PARTS = (("year", "anno", "jahr"), ("month", "mese", "monat"), ("day", "giorno", "tag"))
_HOUR, _MINUTE = ("hour", "ora", "stunde"), ("minute", "minuto", "min")


def with_one_row_per_step(table: Table) -> Table:
    """Unpivot a table with a row per day and a column per time of day."""
    starts = [_RANGE_END.sub("", name) for name in table.header.cells]
    clocks = {at: each for at, each in enumerate(starts) if is_clock(each)}
    if len(clocks) < _MIN_CLOCKS:
        return table
    if len(table.rows) * len(clocks) > MAX_ROWS:
        raise too_large(table.origin, MAX_ROWS)
    kept = range(min(clocks))
    are_ends = re.fullmatch(r"(24|0?0)[:.]00(:00)?|12(:00)* ?AM", clocks[max(clocks)])
    names = (*(table.header.cells[at] for at in kept), "end" if are_ends else "start", "value")
    rows = (
        Row(row.line, (*row.cells[: len(kept)], clock, row.cells[at]))
        for row in table.rows
        for at, clock in clocks.items()
    )
    return replace(table, header=Row(table.header.line, names), rows=tuple(rows))


def with_dates_joined(table: Table) -> Table:
    """Join columns of year, month and day, and of hour and minute if present, into one."""
    keys = [column_key(name) for name in table.header.cells]
    year, month, day, hour, minute = (
        next((at for at, key in enumerate(keys) if key in names), -1)
        for names in (*_PARTS, _HOUR, _MINUTE)
    )
    first = table.rows[0].cells
    if min(year, month, day) < 0 or not all(first[at].isdigit() for at in (year, month, day)):
        return table
    has_clock = min(hour, minute) >= 0
    joined = {year, month, day, *((hour, minute) if has_clock else ())}

    def rest(row: Row) -> list[str]:
        return [cell for at, cell in enumerate(row.cells) if at not in joined]

    def date(cells: tuple[str, ...]) -> str:
        clock = f" {cells[hour]}:{cells[minute]:0>2}" if has_clock else ""
        return f"{cells[year]}-{cells[month]}-{cells[day]}{clock}" if cells[day] else cells[year]

    rows = tuple(Row(row.line, (date(row.cells), *rest(row))) for row in table.rows)
    return replace(table, header=Row(table.header.line, ("day", *rest(table.header))), rows=rows)
