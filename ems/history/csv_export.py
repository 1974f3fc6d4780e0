"""A query's result as rows, or as CSV that is safe from formula injection."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Mapping
from typing import Any

_LISTS = {
    "plans": "time plan_id reason status total_cost currency gap solve_seconds strategy end",
    "writes": "time point value read_back outcome plan_id",
    "alarms": "id since severity kind subject message count"
    " cleared_at acknowledged_at acknowledged_by",
    "entries": "time who action arguments note outcome message",
}
# Also after a semicolon, where a spreadsheet in a language with decimal commas begins a cell.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[=+@-])')


def to_rows(result: Mapping[str, Any]) -> list[list[Any]]:
    """The result as rows, with the header first."""
    if "values" in result:
        rows = zip(result["time"], *result["values"].values(), strict=True)
        return [["time", *result["values"]], *map(list, rows)]
    key = next(key for key in _LISTS if key in result)
    columns = _LISTS[key].split()
    return [columns, *([each[column] for column in columns] for each in result[key])]


def to_csv(result: Mapping[str, Any]) -> str:
    text = io.StringIO()
    rows = ([_cell(value) for value in row] for row in to_rows(result))
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    text = json.dumps(value) if isinstance(value, dict) else value
    if not isinstance(text, str):
        return value
    return _FORMULA.sub(r"\1'", " ".join(text.split()))
