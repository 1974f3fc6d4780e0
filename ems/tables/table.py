"""A CSV file's header and rows, with the line that each row came from."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ems.errors import InputError, Problem
from ems.tables.text import read_text

_SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 100
_MOST_CELLS = 5_000_000
# Not a spreadsheet's #N/A, #REF! or ####, which stand for a value that was lost.
_COMMENT = re.compile(r"#(?!#+$|N/[AD]$|[A-Z/0]+[!?]$)")


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """Every row has as many cells as the header, and no cell has spaces around it."""

    path: Path
    separator: str
    header: Row
    rows: tuple[Row, ...]

    def position(self, name: str) -> int | None:
        """Where the column of that name is, if there is one."""
        found = positions_of(name, self.header.cells)
        if len(found) > 1:
            raise InputError(Problem(named_twice(name, found), self.path, self.header.line))
        return found[0] if found else None

    def column(self, position: int) -> list[str]:
        return [row.cells[position] for row in self.rows]


def column_key(name: str) -> str:
    """What is left of a column's name when case and spacing do not count."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def positions_of(name: str, header: Sequence[str]) -> list[int]:
    return [at for at, each in enumerate(header) if column_key(each) == column_key(name)]


def named_twice(name: str, positions: Sequence[int]) -> str:
    return f"columns {positions[0] + 1} and {positions[1] + 1} are both called '{name}': remove one"


def read_table(path: Path, landmarks: Sequence[str], *, most_bytes: int, most_rows: int) -> Table:
    """The table whose header has one of the `landmarks`, the usual one first."""
    lines = read_text(path, most_bytes).split("\n")
    first, separator = _find_header(path, lines, landmarks)
    records = _records(path, lines, first, separator)
    header = next(records)
    width = len(header.cells)
    begins_with_landmark = column_key(header.cells[0]) in landmarks
    rows = []
    for row in records:
        is_comment = _COMMENT.match(row.cells[0]) and (
            begins_with_landmark or not any(row.cells[1:])
        )
        if not is_comment and row.cells != header.cells:
            rows.append(row)
        if len(rows) > most_rows or len(rows) * width > _MOST_CELLS:
            cause = f"is larger than the limit of {most_rows:,} rows or {_MOST_CELLS:,} cells"
            raise InputError(Problem(cause, path))
    if not rows:
        raise InputError(Problem("has no rows below its header", path, header.line))
    _check_widths(path, separator, header, rows)
    padded = (Row(row.line, row.cells[:width] + ("",) * (width - len(row.cells))) for row in rows)
    return Table(path, separator, header, tuple(padded))


def _find_header(path: Path, lines: list[str], landmarks: Sequence[str]) -> tuple[int, str]:
    """The fullest line with a landmark, so that `Date,15 July` above the table is passed over."""
    filled = [(at, line) for at, line in enumerate(lines[:_MOST_TITLE_LINES]) if line.strip()]
    if not filled:
        raise InputError(Problem("is empty", path))
    declared = re.match(r'"?sep=([^\w"])', filled[0][1], re.IGNORECASE)
    candidates = []
    for at, line in filled:
        for separator in declared[1] if declared else _SEPARATORS:
            keys = [column_key(cell.strip().strip('"')) for cell in line.split(separator)]
            if ranks := [rank for rank, name in enumerate(landmarks) if name in keys]:
                candidates.append((-sum(map(bool, keys)), ranks[0], at, separator))
    if not candidates:
        at, line = filled[0]
        cause = f"no header row with a column '{landmarks[0]}': the file begins {line[:60]!r}"
        raise InputError(Problem(cause, path, at + 1))
    return min(candidates)[2:]


def _records(path: Path, lines: list[str], first: int, separator: str) -> Iterator[Row]:
    # Strict, because a quote that is never closed would swallow the rows below it.
    reader = csv.reader(
        (f"{line}\n" for line in lines[first:]),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    line = first + 1
    try:
        for cells in reader:
            if any(stripped := tuple(cell.strip() for cell in cells)):
                yield Row(line, stripped)
            line = first + reader.line_num + 1
    except csv.Error as error:
        cause = f"a cell's quotes are not closed, or the cell is too long ({error})"
        raise InputError(Problem(cause, path, line)) from None


def _check_widths(path: Path, separator: str, header: Row, rows: Sequence[Row]) -> None:
    """A stray separator moves every later cell of its row into the wrong column."""
    width = len(header.cells)
    all_alike = len({len(row.cells) for row in rows}) == 1
    hint = "put a cell that holds the separator in quotes"
    if separator == ",":
        hint = "write numbers with a decimal point, and put a cell that holds a comma in quotes"
    problems = [
        Problem(f"has {len(row.cells)} cells, but the header has {width}: {hint}", path, row.line)
        for row in rows
        if any(row.cells[width:]) or (len(row.cells) > width and not all_alike)
    ]
    if problems:
        raise InputError(*problems)
