"""Parses columns of text to numbers, with an error message for each unreadable cell."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ems.data.tables.numbers import AMBIGUOUS, parse_numbers
from ems.data.tables.option_hints import with_option
from ems.model.arrays import Floats

_NO_VALUE = {"", "nan", "-", "--", "–", "n/a", "#n/a", "#n/d", "na", "n/e", "null", "none"}
_NO_VALUE |= {"#nv", "n.a.", "n.d.", "n/d", "k.a."}
_MARKS = {"point": ".", "comma": ",", None: None}


def is_blank(cell: str) -> bool:
    return cell.lower() in _NO_VALUE


def numbers_of(
    columns: Sequence[Sequence[str]], rows: NDArray[np.int64], separator: str, decimal: str | None
) -> tuple[Floats, NDArray[np.object_]]:
    """The values and the error messages of those rows. Row -1 is a missing row."""
    values = np.full((len(rows), len(columns)), math.nan)
    unreadable = np.full(values.shape, "", dtype=object)
    for position, parsed in enumerate(parse_numbers(columns, separator, _MARKS[decimal])):
        numbers = {cell: each for cell, each in parsed.items() if not isinstance(each, str)}
        causes = {
            cell: _with_remedy(each)
            for cell, each in parsed.items()
            if isinstance(each, str) and not is_blank(cell)
        }
        cells = [*columns[position], ""]
        values[:, position] = np.array([numbers.get(cell, math.nan) for cell in cells])[rows]
        if causes:
            found = np.array([causes.get(cell, "") for cell in cells], dtype=object)
            unreadable[:, position] = found[rows]
    return values, unreadable


def _with_remedy(cause: str) -> str:
    if f"' {AMBIGUOUS} " not in cause:
        return cause
    ambiguity = cause.partition(": ")[0]
    return f"{ambiguity}: {with_option('decimal', 'comma')}, or decimal=point"
