"""Loads and validates a site's point list."""

from __future__ import annotations

import difflib
from collections.abc import Iterator

from ems.data.tables.numbers import parse_numbers
from ems.data.tables.table import Table, column_key, read_table
from ems.errors import InputError, Problem
from ems.site.cases import as_case
from ems.site.plausible import default_ranges
from ems.site.point_list_cells import uses_iec_types
from ems.site.point_list_checks import (
    missing_points,
    name_problems,
    overlap_problems,
    point_problems,
)
from ems.site.point_list_rows import COLUMNS, NUMERIC_COLUMNS, REQUIRED_COLUMNS, PointRow
from ems.site.points import Point
from ems.site.schema import Site

_MAX_BYTES = 5_000_000
_MAX_ROWS = 10_000
# Ignored as notes, columns with these names would silently leave a default in force.
_OTHER_NAMES = {
    "unit_id": ("slave", "slave_id", "slave_address", "device_id"),
    "scale": ("scaling", "factor", "scale_factor", "multiplier", "gain"),
    "word_order": ("endian", "endianness", "word_swap", "swap"),
    "byte_order": ("byte_swap",),
}


def load_points(site: Site) -> tuple[Point, ...]:
    """The points in the order of the file. An InputError lists every problem."""
    if site.point_list is None:
        cause = (
            'is missing: name the CSV file of registers and nodes, as in point_list = "points.csv"'
        )
        raise InputError(site.problem(("point_list",), cause))
    table = read_table(site.point_list, REQUIRED_COLUMNS, max_bytes=_MAX_BYTES, max_rows=_MAX_ROWS)
    positions = {name: at for name in COLUMNS if (at := table.position(name)) is not None}
    if problems := list(_header_problems(table, positions)):
        raise InputError(*problems)

    rows, ranges = _rows(table, positions), default_ranges(site.devices)
    points = [(row, point) for row in rows if (point := row.point(site.connections, ranges))]
    problems = [
        *name_problems(site, rows),
        *(problem for row in rows for problem in row.problems),
        *(problem for row, point in points for problem in point_problems(site, row, point)),
        *overlap_problems(site, points),
    ]
    problems.sort(key=lambda problem: problem.line or 0)
    problems += [
        Problem(cause, table.path) for cause in missing_points(site, {r.name for r in rows})
    ]
    if problems:
        raise InputError(*problems)
    return tuple(point for _, point in points)


def _header_problems(table: Table, positions: dict[str, int]) -> Iterator[Problem]:
    absent = [name for name in COLUMNS if name not in positions]
    intended = set()
    for at, header in enumerate(table.header.cells):
        if at not in positions.values() and (
            name := _intended_column(header, table.column(at), absent)
        ):
            intended.add(name)
            cause = f"is not a column of a point list: did you mean '{name}'?"
            yield Problem(cause, table.path, table.header.line, f"column {header}")
    for name in REQUIRED_COLUMNS:
        if name in absent and name not in intended:
            yield Problem(f"has no column '{name}'", table.path, table.header.line)


def _intended_column(header: str, cells: list[str], absent: list[str]) -> str | None:
    """The known column that an unknown header seems to mean. None for a column of notes."""
    key = column_key(header)
    # A column called `unit` usually says kW, but may hold unit ids.
    if key == "unit" and "unit_id" in absent and "".join(cells).isdigit():
        return "unit_id"
    for name in absent:
        if key in _OTHER_NAMES.get(name, ()) or sorted(key) == sorted(name):
            return name
    return next(iter(difflib.get_close_matches(key, absent, n=1, cutoff=0.81)), None)


def _rows(table: Table, positions: dict[str, int]) -> list[PointRow]:
    numeric: list[str] = [name for name in NUMERIC_COLUMNS if name in positions]
    numbers = parse_numbers([table.column(positions[name]) for name in numeric], table.separator)
    iec_types = "type" in positions and uses_iec_types(table.column(positions["type"]))
    rows = []
    for row in table.rows:
        cells = {name: row.cells[at] for name, at in positions.items()}
        if any(text for name, text in cells.items() if name != "description"):
            parsed = {name: each[cells[name]] for name, each in zip(numeric, numbers, strict=True)}
            rows.append(PointRow(table.path, row.line, cells, parsed, iec_types))
    return rows


def as_operated(site: Site) -> tuple[Site, tuple[Point, ...]]:
    """The site with its strategy applied, and the points of the devices that remain."""
    case = as_case(site, site.planning.strategy)
    absent = site.devices.keys() - case.devices.keys()
    return case, tuple(point for point in load_points(site) if point.device not in absent)
