"""The header and rows of a CSV file or a sheet, with the line that each row came from."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path

from ems.data.tables.document import Document, Preview, Row
from ems.data.tables.option_hints import with_option
from ems.data.tables.text import read_bytes
from ems.data.tables.workbook import MAX_CELLS
from ems.errors import InputError, Problem, suggestion

# Not a spreadsheet's #N/A, #REF! or ####, which stand for a value that was lost.
_COMMENT = re.compile(r"#(?!#+$|N/[AD]$|NV$|[A-Z/0]+[!?]$)")

Rank = Callable[[Sequence[str], Sequence[str]], int | None]
"""Ranks a row as a header, given the next row. Lower is better; None if it is no header."""


@dataclass(frozen=True)
class Table:
    """Every row has as many cells as the header, and no cell has spaces around it."""

    origin: Path | str
    separator: str
    """Empty for a sheet."""
    header: Row
    rows: tuple[Row, ...]
    titles: tuple[Row, ...] = ()
    """The rows above the header."""

    @property
    def path(self) -> Path:
        return Path(self.origin)

    def position(self, name: str) -> int | None:
        """The position of the named column, or None."""
        found = positions_of(name, self.header.cells)
        if len(found) > 1:
            raise InputError(Problem(named_twice(name, found), self.origin, self.header.line))
        return found[0] if found else None

    def column(self, position: int) -> list[str]:
        return [row.cells[position] for row in self.rows]


@lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """A column's name, normalised for case and spacing."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def positions_of(name: str, header: Sequence[str]) -> list[int]:
    return [at for at, each in enumerate(header) if column_key(each) == column_key(name)]


def named_twice(name: str, positions: Sequence[int]) -> str:
    return f"columns {positions[0] + 1} and {positions[1] + 1} are both called '{name}': remove one"


def read_table(path: Path, key_columns: Sequence[str], *, max_bytes: int, max_rows: int) -> Table:
    """Read the table whose header has one of `key_columns`, preferring the earlier ones."""

    def rank(cells: Sequence[str], _: Sequence[str]) -> int | None:
        keys = set(map(column_key, cells))
        return next((at for at, name in enumerate(key_columns) if name in keys), None)

    document = Document(read_bytes(path, max_bytes), path, max_rows)
    if table := find_table(document, rank, has_options=False):
        return table
    raise no_header(document, key_columns[0])


def no_header(document: Document, key_column: str) -> InputError:
    first = next((preview.rows[0] for preview in document.previews if preview.rows), None)
    if first is None:
        return document.refusal("is empty")
    begins = ",".join(first.cells)[:60]
    cause = f"no header row with a column '{key_column}': the file begins {begins!r}"
    return document.refusal(cause, first.line)


def find_table(
    document: Document, rank: Rank, sheet: str | None = None, *, has_options: bool = True
) -> Table | None:
    """The table under the fullest header, so that a title such as `Date,15 July` is skipped."""
    candidates = [
        ((-sum(map(bool, row.cells)), place, row.line), preview)
        for preview in _previews(document, sheet)
        for row, below in zip_longest(preview.rows, preview.rows[1:], fillvalue=Row(0, ()))
        if (place := rank(row.cells, below.cells)) is not None
    ]
    if not candidates:
        return None
    (width, _, line), preview = min(candidates, key=lambda candidate: candidate[0])
    # A cover sheet may say `Date` beside a date, and a legend may name the columns.
    min_width = min(-width, 3) if has_options else -width
    sheets = {each.sheet: None for order, each in candidates if -order[0] >= min_width}
    if len(sheets) > 1:
        remedy = with_option("sheet", preview.sheet) if has_options else "hide all but one"
        raise document.refusal(f"the sheets {', '.join(sheets)} each hold such a table: {remedy}")
    return _table(document, preview, line, rank)


def _previews(document: Document, sheet: str | None) -> list[Preview]:
    if sheet is None or not document.is_workbook:
        return document.previews
    if named := [each for each in document.previews if column_key(each.sheet) == column_key(sheet)]:
        return named
    sheets = [each.sheet for each in document.previews]
    raise document.refusal(f"has no sheet '{sheet}': {suggestion(sheet, sheets)}")


def _table(document: Document, preview: Preview, line: int, rank: Rank) -> Table:
    records = document.rows(preview, line)
    header = next(records)
    width, max_rows = len(header.cells), document.max_rows
    begins_with_key_column = rank(header.cells[:1], ()) is not None
    rows = []
    for row in records:
        is_comment = _COMMENT.match(row.cells[0]) and (
            begins_with_key_column or not any(row.cells[1:])
        )
        if not is_comment and row.cells != header.cells:
            rows.append(row)
        if len(rows) > max_rows or len(rows) * width > MAX_CELLS:
            raise document.too_large()
    if not rows:
        raise document.refusal("has no rows below its header", header.line)
    _check_widths(document.origin, preview.separator, header, rows)
    padded = (
        row if len(row.cells) == width else Row(row.line, (*row.cells, *[""] * width)[:width])
        for row in rows
    )
    titles = tuple(row for row in preview.rows if row.line < line)
    return Table(document.origin, preview.separator, header, tuple(padded), titles)


def _check_widths(path: Path | str, separator: str, header: Row, rows: Sequence[Row]) -> None:
    """Refuse rows with an extra separator, which shifts their cells into the wrong columns."""
    width = len(header.cells)
    # Under a header that ends in a comma, the decimals of `3,5` would pass for a nameless column.
    if separator == "," and not header.cells[-1]:
        overflowing = [row for row in rows if len(row.cells) == width and row.cells[-1].isdigit()]
        if (
            overflowing
            and width > 1
            and header.cells[-2]
            and overflowing[0].cells[-2].lstrip("-").isdigit()
        ):
            cause = "has digits in a column with no name: name it, or write a decimal point"
            raise InputError(Problem(cause, path, overflowing[0].line))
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
