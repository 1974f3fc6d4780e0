"""The sheets of an xlsx workbook, with each cell as text."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path

from ems.data.tables.numbers import Exact
from ems.errors import InputError, Problem

SIGNATURE = b"PK\x03\x04"
MAX_CELLS = 5_000_000
MAX_UNPACKED_BYTES = 200_000_000
_WIDE_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')
_ROW_NUMBER = re.compile(rb' r="[A-Z]+(\d+)"')


class Workbook:
    def __init__(self, data: bytes, origin: Path | str, max_rows: int) -> None:
        import python_calamine as calamine

        try:
            _check_size(data, origin, max_rows)
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
            self._cells = {
                sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                for sheet in book.sheets_metadata
                if sheet.visible == calamine.SheetVisibleEnum.Visible
                and sheet.typ == calamine.SheetTypeEnum.WorkSheet
            }
        except InputError:
            raise
        except (
            *(calamine.CalamineError, zipfile.BadZipFile, zlib.error),
            *(EOFError, RuntimeError, ValueError, OverflowError),
        ) as error:
            cause = f"is a workbook that is damaged or only half written ({error})"
            raise InputError(Problem(cause, origin)) from None

    @property
    def sheets(self) -> list[str]:
        return list(self._cells)

    def rows(self, sheet: str) -> Iterator[tuple[int, tuple[str, ...]]]:
        """The non-empty rows, with their row numbers."""
        for line, row in enumerate(self._cells[sheet], 1):
            if any(cells := tuple(map(_as_text, row))):
                yield line, cells


def _check_size(data: bytes, origin: Path | str, max_rows: int) -> None:
    """Refuse an oversized workbook: a sheet is read as a rectangle, which could take all memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            cause = "is a zip archive, not an xlsx workbook: unpack it, or save it as xlsx or CSV"
            raise InputError(Problem(cause, origin))
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            cause = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes"
            raise InputError(Problem(cause, origin))
        cells = 0
        for part in archive.infolist():
            with archive.open(part) as file:
                xml = file.read(part.file_size + 1)
            if part.filename.endswith(".xml") and b"<!DOCTYPE" in xml:
                cause = "has a DOCTYPE, which no spreadsheet writes: XML entities are not expanded"
                raise InputError(Problem(cause, origin))
            if "worksheets/" in part.filename:
                rows, columns = _extent(xml)
                cells += rows * columns
                # Title rows and the header come on top of the rows of data.
                if rows > max_rows + 100 or cells > MAX_CELLS:
                    raise too_large(origin, max_rows)


def too_large(origin: Path | str, max_rows: int) -> InputError:
    cause = f"is larger than the limit of {max_rows:,} rows or {MAX_CELLS:,} cells"
    return InputError(Problem(cause, origin))


def _extent(xml: bytes) -> tuple[int, int]:
    """The last row with a value, and the last column with one if that is beyond Z."""
    last_value = max(xml.rfind(b"</c>"), xml.rfind(b":c>"), 0)
    last_row = _ROW_NUMBER.match(xml, max(xml.rfind(b' r="', 0, last_value), 0))
    columns = [
        sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
        for letters in set(_WIDE_COLUMN.findall(xml))
    ]
    return int(last_row[1]) if last_row else 0, max(columns, default=1)


@lru_cache(maxsize=256, typed=True)
def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return Exact(repr(cell).removesuffix(".0"))
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, datetime):
        # Times are kept as fractions of a day, so 00:15 can come back as 00:14:59.999.
        return f"{cell + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell).strip()
