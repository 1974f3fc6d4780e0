"""Quarter-hour means: accumulated from measurements, and read back for learning."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ems.history.connection import NothingStoredError, reading

if TYPE_CHECKING:
    import pandas as pd

QUARTER_S = 900


class Mean(NamedTuple):
    name: str
    time_s: int
    value: float
    samples: int
    """The number of samples; 0 for an imported mean."""


class Averager:
    def __init__(self) -> None:
        self._start_s = 0
        self._sums: dict[str, tuple[float, int]] = {}

    def add(self, now: datetime, values: Mapping[str, float | None]) -> list[Mean]:
        """Returns the means of the quarter hour that has just ended, if one has."""
        start_s = int(now.timestamp() // QUARTER_S) * QUARTER_S
        ended = self.take() if start_s != self._start_s else []
        self._start_s = start_s
        for name, value in values.items():
            if value is not None and math.isfinite(value):
                total, samples = self._sums.get(name, (0.0, 0))
                self._sums[name] = total + float(value), samples + 1
        return ended

    def take(self) -> list[Mean]:
        sums, self._sums = self._sums, {}
        return [Mean(name, self._start_s, total / n, n) for name, (total, n) in sums.items()]


def means_of(frame: pd.DataFrame) -> Iterator[Mean]:
    """A frame's quarter-hour means."""
    index: Any = frame.index
    starts_s = index.as_unit("s").asi8 // QUARTER_S * QUARTER_S
    for name, column in frame.astype(float).groupby(starts_s).mean().items():
        for time_s, value in zip(column.index.tolist(), column.tolist(), strict=True):
            if math.isfinite(value):
                yield Mean(str(name), time_s, value, 0)


def read_means(
    state_dir: Path, names: Sequence[str], start: datetime, end: datetime
) -> pd.DataFrame:
    """A row for each quarter hour that begins from `start` to before `end`, in UTC.

    NaN where nothing is stored. It blocks, and raises EmsError if the database cannot be read.
    """
    import pandas as pd

    first_s = math.ceil(start.timestamp() / QUARTER_S) * QUARTER_S
    starts_s = pd.RangeIndex(first_s, math.ceil(end.timestamp()), QUARTER_S)
    frame = pd.DataFrame(math.nan, starts_s, list(names))
    # One row for each name, as every row fetched must wait for the interpreter's lock.
    query = """
        SELECT json_group_array(time_s), json_group_array(value) FROM means
        WHERE name = ? AND time_s >= ? AND time_s < ?"""
    with suppress(NothingStoredError), reading(state_dir) as database:
        for name in names:
            found = database.execute(query, (name, first_s, end.timestamp())).fetchone()
            times_s, values = map(json.loads, found)
            frame[name] = pd.Series(values, times_s, dtype=float)
    return frame.set_axis(pd.to_datetime(starts_s, unit="s", utc=True).as_unit("us").rename("time"))
