"""The input of a format's reader: the content as XML, JSON or a table, and the read options."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ems.data.columns import Column
from ems.data.options import ReadOptions
from ems.data.series import Forecast
from ems.data.tables.document import Document, Row
from ems.data.tables.numbers import Exact
from ems.data.tables.table import Table, column_key, find_table
from ems.data.tables.times import Locate
from ems.data.tables.workbook import MAX_CELLS
from ems.data.timeline import Steps
from ems.errors import InputError, Problem


class NoDataError(InputError):
    """The publisher's reply says that it has no data for the requested time."""


@dataclass(frozen=True)
class Source:
    document: Document
    zone: tzinfo | None
    """The site's, if there is a site."""
    options: ReadOptions

    @property
    def origin(self) -> str:
        return str(self.document.origin)

    @cached_property
    def xml(self) -> Element | None:
        """The root element, with namespaces stripped. None if the content is not XML."""
        text = self.document.text.lstrip()
        if text[:14].lower().startswith(("<!doctype html", "<html")):
            raise self.document.refusal("is a web page, not data: download the file itself")
        if not re.match(r"<[?!]|<[\w:]+(\s+[\w:]+=|>\s*<)", text):
            return None
        try:
            root: Element = fromstring(text, forbid_dtd=True)
        except DefusedXmlException:
            cause = "has a DOCTYPE, which no known format has: XML entities are not expanded"
            raise self.document.refusal(cause) from None
        except ParseError as error:
            raise self.document.refusal(f"is XML that is damaged or cut off: {error}") from None
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        return root

    @cached_property
    def json(self) -> Any:
        text = self.document.text
        if not "".join(text[:200].split()).startswith(('{"', '[{"', "{}", "[]")):
            return None
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise self.document.refusal(f"is JSON that is damaged or cut off: {error}") from None

    def table(self, is_header: Callable[[Sequence[str]], object]) -> Table | None:
        """The table whose header passes `is_header`, which gets the cells as column keys."""
        if self.xml is not None or self.json is not None:
            return None

        def rank(cells: Sequence[str], _: Sequence[str]) -> int | None:
            return 0 if is_header([column_key(cell) for cell in cells]) else None

        return find_table(self.document, rank, self.options.sheet)

    def forecast(
        self, table: Table, steps: Steps, columns: Sequence[tuple[Column, int]]
    ) -> Forecast:
        """A forecast from the columns at those positions of a table."""
        return Forecast.from_cells(
            steps,
            [(column, table.column(position)) for column, position in columns],
            self.origin,
            lines=[row.line for row in table.rows] if table.header.line else None,
            separator=table.separator,
            decimal=self.options.decimal,
        )


def locator(table: Table, position: int) -> Locate:
    """Locates errors in a column: by line, or by entry for a table made from XML or JSON."""
    name = " ".join(table.header.cells[position].split()) or position + 1

    def locate(row: int, cause: str) -> Problem:
        if not table.header.line:
            return Problem(cause, table.origin, place=f"entry {row + 1}, {name}")
        return Problem(cause, table.origin, table.rows[row].line, f"column {name}")

    return locate


def table_of(source: Source, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    """A table made from XML or JSON entries."""
    if not rows:
        raise NoDataError(Problem("holds no data", source.origin))
    if len(rows) > source.document.max_rows or len(rows) * len(header) > MAX_CELLS:
        raise source.document.too_large()
    return Table(source.origin, "", Row(0, tuple(header)), tuple(Row(0, tuple(r)) for r in rows))


def json_cell(value: object) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return Exact(repr(value))
    return "" if value is None else str(value)
