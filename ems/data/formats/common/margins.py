"""Removes the rows around a table's data: units above it, totals and remarks below."""

from __future__ import annotations

import re
from dataclasses import replace

from ems.data.tables.document import Row
from ems.data.tables.table import Table
from ems.data.tables.units import parse_unit

_WORD = re.compile(r"[(*©\s]*[^\W\d_]{3}")
_TOTAL = re.compile(r"tot|sum|gesamt|somma|average|mean|media|mittel|max|min", re.IGNORECASE)
_NO_UNIT = {"", "-", "€", "$", "£"}


def without_margins(table: Table, time_position: int) -> Table:
    """The table without such rows, which are recognised by having no time."""
    rows = list(table.rows)

    def lacks_time(row: Row) -> bool:
        cell = row.cells[time_position]
        if _TOTAL.match(cell):
            return True
        return not re.search(r"\d\d", cell) or not (cell[0].isdigit() or any(row.cells[1:]))

    header = table.header
    if len(rows) > 1 and lacks_time(rows[0]) and _are_units(rows[0]):
        units = [cell.strip("[]()") for cell in rows.pop(0).cells]
        names = (
            f"{name} [{unit}]" if name and unit not in _NO_UNIT and at != time_position else name
            for at, (name, unit) in enumerate(zip(header.cells, units, strict=True))
        )
        header = Row(header.line, tuple(names))
    while (
        len(rows) > 1 and lacks_time(rows[-1]) and _WORD.match(next(filter(None, rows[-1].cells)))
    ):
        rows.pop()
    return replace(table, header=header, rows=tuple(rows))


def _are_units(row: Row) -> bool:
    cells = [cell.strip("[]()") for cell in row.cells]
    return any(parse_unit(cell).plan_unit for cell in cells) or set(cells) <= _NO_UNIT
