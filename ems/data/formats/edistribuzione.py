"""e-distribuzione's load curves: a row a day, with the kWh of each quarter hour.

A day on which the clock changes is one row, or else two that are padded with zeros: one for the
time before the change and one for the time after it, in either order.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import product
from zoneinfo import ZoneInfo

from ems.data.columns import Column
from ems.data.date_mapping import DateMapping
from ems.data.daylight_saving import day_length, midnight
from ems.data.formats.common.margins import without_margins
from ems.data.formats.common.source import Source, locator
from ems.data.series import Forecast
from ems.data.tables.dates import DAY_FIRST
from ems.data.tables.document import Row
from ems.data.tables.table import Table, column_key
from ems.data.tables.times import parse_times
from ems.data.timeline import YEARS, interval_steps
from ems.errors import InputError

_ROME = ZoneInfo("Europe/Rome")
_QUARTER = timedelta(minutes=15)
_RANGE = re.compile(r"(\d\d)[:.](\d\d)_\d\d[:.]\d\d")
_TWO, _THREE, _QUARTERS = 8, 12, 96
_COLUMN = replace(Column.stated("Energia", "kWh"), aliases=("energy", "load", "kWh"))

_Cell = tuple[int, int]
"""A row, and a quarter hour on the clock."""


def read(source: Source) -> Forecast | None:
    if not (table := source.table(_is_header)):
        return None
    table = without_margins(_in_usual_order(source, table), 0)
    locate, rows_by_day = locator(table, 0), defaultdict(list)
    order = source.options.date_order or DAY_FIRST
    for row, moment in enumerate(parse_times(table.column(0), locate, order)):
        if moment.year not in YEARS:
            raise InputError(locate(row, f"the year {moment.year} cannot be right"))
        rows_by_day[moment.date()].append(row)
    starts, texts, lines = [], [], []
    for day, rows in rows_by_day.items():
        for quarter, cell in enumerate(_cells_of(table, day, rows)):
            starts.append(midnight(day, _ROME) + quarter * _QUARTER)
            texts.append("" if cell is None else table.rows[cell[0]].cells[1 + cell[1]])
            lines.append(table.rows[rows[0] if cell is None else cell[0]].line)
    steps = interval_steps(dict(enumerate(starts)), [_QUARTER] * len(starts), _ROME, locate)
    # Every number has three decimals, which could be mistaken for thousands.
    decimal = source.options.decimal or ("comma" if any("," in each for each in texts) else "point")
    columns = [(_COLUMN, texts)]
    forecast = Forecast.from_cells(steps, columns, source.origin, lines=lines, decimal=decimal)
    return replace(
        forecast, form="e-distribuzione load curve", date_mapping=DateMapping(clock=_ROME)
    )


def _is_header(keys: Sequence[str]) -> bool:
    return "giorno" in keys and sum(bool(_RANGE.fullmatch(key)) for key in keys) > _QUARTERS / 2


def _in_usual_order(source: Source, table: Table) -> Table:
    """The table with its columns ordered: the day, then its quarter hours."""
    keys = [column_key(name) for name in table.header.cells]
    found = {
        match[1] + match[2]: at for at, key in enumerate(keys) if (match := _RANGE.fullmatch(key))
    }
    order = [keys.index("giorno")]
    for hour, minute in product(range(24), range(0, 60, 15)):
        if (at := found.get(f"{hour:02}{minute:02}")) is None:
            cause = f"has no column for the quarter hour from {hour:02}:{minute:02}"
            raise source.document.refusal(cause, table.header.line)
        order.append(at)
    header, *rows = (
        Row(row.line, tuple(row.cells[at] for at in order)) for row in (table.header, *table.rows)
    )
    return replace(table, header=header, rows=tuple(rows))


def _cells_of(table: Table, day: date, rows: list[int]) -> Sequence[_Cell | None]:
    """The cell of each quarter hour of the day, or None for a gap."""
    count = day_length(day, _ROME) // _QUARTER
    used = {row: _quarters_in_use(table, row) for row in rows}
    rows = sorted(
        rows, key=lambda row: (min(used[row], default=_TWO), max(used[row], default=_TWO))
    )
    before, after = rows[0], rows[-1]
    ends_at, resumes_at = (_TWO, _THREE) if count < _QUARTERS else (_THREE, _TWO)
    if len(rows) > 1 and (
        count == _QUARTERS
        or len(rows) > 2
        or max(used[before], default=0) >= ends_at
        or min(used[after], default=_QUARTERS) < resumes_at
    ):
        raise InputError(locator(table, 0)(max(rows), f"{day} comes twice"))
    if count == _QUARTERS:
        return [(before, quarter) for quarter in range(count)]
    if len(rows) == 1 and count > _QUARTERS:
        # One row has no room for the repeated hour, which is then a gap like any other.
        quarters = [(before, quarter) for quarter in range(_QUARTERS)]
        return [*quarters[:_THREE], *[None] * (_THREE - _TWO), *quarters[_THREE:]]
    if len(rows) == 1 and used[before] & set(range(_TWO, _THREE)):
        if max(used[before]) < count:
            return [(before, quarter) for quarter in range(count)]
        cause = f"{day} has energy from 02:00 to 03:00, an hour that the clock skips: set it to 0"
        raise InputError(locator(table, 0)(before, cause))
    return [
        *((before, quarter) for quarter in range(ends_at)),
        *((after, quarter) for quarter in range(resumes_at, _QUARTERS)),
    ]


def _quarters_in_use(table: Table, row: int) -> set[int]:
    cells = table.rows[row].cells[1 : 1 + _QUARTERS]
    return {quarter for quarter, cell in enumerate(cells) if cell.strip("0.,")}
