"""Rows of values that each hold for a stretch of time: a plan, a forecast or a profile."""

from __future__ import annotations

import math
from bisect import bisect_right
from datetime import UTC, datetime
from itertools import pairwise

import pandas as pd

from ems.devices.interface.terms import Values


class Timetable:
    """Each row holds from its index until the next row's, and the last one until `end`."""

    def __init__(self, frame: pd.DataFrame, end: datetime) -> None:
        # Unix time, because local times compare by the wall clock, which repeats an hour in autumn.
        self._edges_s = [moment.timestamp() for moment in (*frame.index, end)]
        self._columns = [str(column) for column in frame.columns]
        self._rows = frame.to_numpy(dtype=float)
        self._last_row: tuple[int, Values] = -1, {}

    def row_at(self, moment: datetime) -> Values | None:
        """The finite values that hold at a moment, or None outside the table."""
        index = bisect_right(self._edges_s, moment.timestamp()) - 1
        if not 0 <= index < len(self._rows):
            return None
        last_index, row = self._last_row
        if index != last_index:
            pairs = zip(self._columns, self._rows[index].tolist(), strict=True)
            row = {column: value for column, value in pairs if math.isfinite(value)}
            self._last_row = index, row
        return row

    def next_edge(self, moment: datetime) -> datetime | None:
        """When the row changes next."""
        index = bisect_right(self._edges_s, moment.timestamp())
        if index == len(self._edges_s):
            return None
        return datetime.fromtimestamp(self._edges_s[index], UTC)

    def accrued(self, column: str, start: datetime, end: datetime) -> float:
        """How much of a column of amounts per row falls between two moments."""
        amounts = self._rows[:, self._columns.index(column)].tolist()
        start_s, end_s = start.timestamp(), end.timestamp()
        total = 0.0
        for amount, (opens_s, closes_s) in zip(amounts, pairwise(self._edges_s), strict=True):
            if (shared_s := min(closes_s, end_s) - max(opens_s, start_s)) > 0:
                total += amount * shared_s / (closes_s - opens_s)
        return total
