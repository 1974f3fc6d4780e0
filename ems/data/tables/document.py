"""A file or a server's reply, opened lazily as text or as a workbook."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from ems.data.tables.text import decode
from ems.data.tables.workbook import SIGNATURE, Workbook, too_large
from ems.errors import InputError, Problem

_SEPARATORS = ",;\t|"
_MAX_TITLE_LINES = 100
_MAX_HEADER_LENGTH = 100_000


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Preview:
    """The first rows of one sheet, or of the text split by one separator."""

    rows: tuple[Row, ...]
    separator: str = ""
    sheet: str = ""


@dataclass(frozen=True)
class Document:
    data: bytes
    origin: Path | str
    max_rows: int

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith(SIGNATURE)

    @cached_property
    def text(self) -> str:
        """Empty for a workbook."""
        return "" if self.is_workbook else decode(self.data, self.origin)

    @cached_property
    def previews(self) -> list[Preview]:
        """The previews in which to look for a header."""
        if self.is_workbook:
            return [
                Preview(tuple(islice(self._sheet(name), _MAX_TITLE_LINES)), sheet=name)
                for name in self._workbook.sheets
            ]
        lines = self._lines[:_MAX_TITLE_LINES]
        filled = [(at, line[:_MAX_HEADER_LENGTH]) for at, line in enumerate(lines) if line.strip()]
        declared = filled and re.match(r'"?sep=([^\w"])', filled[0][1], re.IGNORECASE)
        return [
            Preview(tuple(Row(at + 1, self._split_leniently(at, mark)) for at, _ in filled), mark)
            for mark in (declared[1] if declared else _SEPARATORS)
        ]

    def rows(self, preview: Preview, first_line: int) -> Iterator[Row]:
        """The non-empty rows from that line on."""
        if preview.sheet:
            return (row for row in self._sheet(preview.sheet) if row.line >= first_line)
        return self._records(first_line, preview.separator)

    def refusal(self, cause: str, line: int | None = None, place: str | None = None) -> InputError:
        return InputError(Problem(cause, self.origin, line, place))

    def too_large(self) -> InputError:
        return too_large(self.origin, self.max_rows)

    @cached_property
    def _workbook(self) -> Workbook:
        return Workbook(self.data, self.origin, self.max_rows)

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    def _sheet(self, name: str) -> Iterator[Row]:
        return (Row(line, cells) for line, cells in self._workbook.rows(name))

    def _split_leniently(self, at: int, separator: str) -> tuple[str, ...]:
        """Split a line that may have an unmatched quote, or a line break within quotes."""
        lines = (f"{line[:_MAX_HEADER_LENGTH]}\n" for line in self._lines[at : at + 20])
        try:
            cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            cells = [cell.strip('" ') for cell in self._lines[at].split(separator, 1000)]
        return tuple(cell.strip() for cell in cells)

    def _records(self, first_line: int, separator: str) -> Iterator[Row]:
        # Strict, because a quote that is never closed would swallow the rows below it.
        reader = csv.reader(
            (f"{line.rstrip(' ')}\n" for line in self._lines[first_line - 1 :]),
            delimiter=separator,
            skipinitialspace=True,
            strict=True,
        )
        line = first_line
        try:
            for cells in reader:
                if any(stripped := tuple(map(str.strip, cells))):
                    yield Row(line, stripped)
                line = first_line + reader.line_num
        except csv.Error as error:
            cause = f"a cell's quotes are not closed, or the cell is too long ({error})"
            raise self.refusal(cause, line) from None
