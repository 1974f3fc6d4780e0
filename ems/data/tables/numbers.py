"""Numbers with a decimal point or comma, and with or without marks between the thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

AMBIGUOUS = "may mean"
_OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
_WITH_DECIMAL_MARK = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
_PLAIN = re.compile(r"-?\d+(?:([.,])(?:\d{1,2}|\d{4,}))?", re.ASCII)


class Exact(str):
    """A number from a numeric cell, whose decimal point is therefore unambiguous."""

    __slots__ = ()


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a number."""
    if plain := _PLAIN.fullmatch(cell):
        return dict.fromkeys(plain[1] or _OTHER_MARK, float(cell.replace(",", ".")))
    text = cell.replace("\N{MINUS SIGN}", "-")
    return {
        mark: float(re.sub(f"[{_OTHER_MARK[mark]}{_SPACERS}]", "", text).replace(mark, "."))
        for mark, pattern in _WITH_DECIMAL_MARK.items()
        if pattern.fullmatch(text)
    }


def _marks_proven(readings: Iterable[dict[str, float]]) -> set[str]:
    return {mark for reading in readings if len(reading) == 1 for mark in reading}


def parse_numbers(
    columns: Sequence[Sequence[str]], separator: str = ",", decimal_mark: str | None = None
) -> list[dict[str, float | str]]:
    """For each column of one table: each cell's number, or else why it is not one.

    `1,234` and `1.234` have two readings. The column's other numbers settle which, or else the
    table's, or else a comma as the separator. `decimal_mark` comes before all of them.
    """
    distinct = [set(column) for column in columns]
    readings = [
        {cell: _readings(cell) for cell in cells if not isinstance(cell, Exact)}
        for cells in distinct
    ]
    marks = [_marks_proven(column.values()) for column in readings]
    in_table = set().union(*marks)
    parsed = []
    for cells, column, in_column in zip(distinct, readings, marks, strict=True):
        proven = in_column or in_table
        mark = next(iter(proven)) if len(proven) == 1 else None
        # Among 73.76 and 81.2, a lone 1,234 may as well be a typing error as a thousand.
        may_group = mark is not None and (
            not in_column
            or any(len(each) == 1 and _OTHER_MARK[mark] in cell for cell, each in column.items())
        )
        if mark is None and separator == "," and "," not in in_column:
            mark = "."
        if decimal_mark:
            mark, may_group = decimal_mark, True
        chosen = {cell: _choose(cell, each, mark, may_group) for cell, each in column.items()}
        parsed.append(chosen | {cell: float(cell) for cell in cells - column.keys()})
    return parsed


def _choose(cell: str, reading: dict[str, float], mark: str | None, may_group: bool) -> float | str:
    if len(reading) == 1:
        return next(iter(reading.values()))
    values = sorted(set(reading.values()))
    if not values:
        return f"{cell[:40]!r} is not a number"
    if len(values) == 1:
        return values[0]
    if mark and (mark in cell or may_group):
        return reading[mark]
    small, large = sorted(values, key=abs)
    return (
        f"'{cell}' {AMBIGUOUS} {small:g} or {large:g}: write {cell}0 for the first, "
        f"or {large:g} for the second"
    )
