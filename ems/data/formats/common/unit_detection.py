"""Units that a plain table gives outside its header: in cells, in a column, or in a title."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ems.data.cells import is_blank
from ems.data.columns import Column
from ems.data.tables.document import Row
from ems.data.tables.table import Table, column_key
from ems.data.tables.units import PRICE, is_money, names_a_price, parse_unit, units_among
from ems.errors import InputError, Problem

_UNIT_HEADER = re.compile(r"units?(_of_measure)?|uom|(mass)?einheit|unit[aà](_di_misura)?|um")
_CELL = re.compile(
    r"(?P<minus>[-(]?)(?P<before>[€$£]?)\s*(?P<number>-?\d[\d.,]*)\s*(?P<after>[^\d\s)][^)]*)?\)?"
)


def with_units_out_of_cells(table: Table, positions: Sequence[int]) -> Table:
    """Move the unit in cells such as `0,13 €` to the header, if the whole column agrees."""
    header, changed = list(table.header.cells), {}
    for at in positions:
        cells = table.column(at)
        first = _CELL.fullmatch(next((cell for cell in cells if not is_blank(cell)), ""))
        if first is None or not (unit := _unit_of(first)):
            continue
        if not (is_money(unit) or parse_unit(unit).plan_unit):
            continue
        matches = {cell: _CELL.fullmatch(cell) for cell in set(cells)}
        if all(is_blank(c) or (m and _unit_of(m) == unit) for c, m in matches.items()):
            changed[at] = {c: "-" * bool(m["minus"]) + m["number"] for c, m in matches.items() if m}
            header[at] += "" if is_money(unit) else f" [{unit}]"
    if not changed:
        return table
    rows = (
        Row(row.line, tuple(changed.get(at, {}).get(c, c) for at, c in enumerate(row.cells)))
        for row in table.rows
    )
    return replace(table, header=Row(table.header.line, tuple(header)), rows=tuple(rows))


def _unit_of(cell: re.Match[str]) -> str:
    return f"{cell['before']}{cell['after'] or ''}"


def columns_with_units(table: Table, positions: Sequence[int]) -> list[tuple[Column, int]]:
    """The columns, with units from a neighbouring `Unit` column, or else from a title."""
    columns = {at: Column.of(table.header.cells[at]) for at in positions}
    for at in positions:
        if _UNIT_HEADER.fullmatch(column_key(table.header.cells[at])):
            texts = sorted(set(table.column(at)) - {""})
            if not any(parse_unit(text).plan_unit or units_among(text) for text in texts):
                continue
            if len(texts) > 1:
                cause = f"mixes {' and '.join(texts[:3])}: save a file for each"
                raise InputError(Problem(cause, table.origin, place=f"column {columns[at].header}"))
            beside = [each for each in (at - 1, at + 1) if each in columns]
            for each in beside or positions[-1:]:
                if each != at and columns[each].unit is None:
                    columns[each] = replace(columns[each], unit=parse_unit(texts[0]))
    if not any(column.unit for column in columns.values()):
        columns = _by_title(table, columns)
    return [(column, at) for at, column in columns.items()]


def _by_title(table: Table, columns: dict[int, Column]) -> dict[int, Column]:
    # A line such as `Contract (kW);50` is not about the columns.
    titles = [t for t in table.titles if not any(re.fullmatch(r"[\d.,]+", c) for c in t.cells)]
    units = {unit for title in titles for unit in units_among(" ".join(title.cells))}
    if len(units) != 1:
        return columns
    [unit] = units
    notes = (f"is taken to be in {unit.text}, as a line above the header says",)
    return {
        at: replace(column, unit=unit, notes=notes)
        if names_a_price(column.header) == (unit.plan_unit == PRICE)
        or (len(columns) == 1 and unit.plan_unit == PRICE)
        else column
        for at, column in columns.items()
    }
