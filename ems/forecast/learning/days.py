"""History as a table, with a row for each local day and a column for each time of day."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ems.model.arrays import Floats

Ints = NDArray[np.int64]

SATURDAY, SUNDAY = 5, 6
DAY = timedelta(days=1)


@dataclass(frozen=True)
class Days:
    """The table's layout. A repeated hour shares its columns, and a skipped hour is a gap."""

    first: date
    count: int
    zone: tzinfo
    step: timedelta

    @property
    def slots(self) -> int:
        return DAY // self.step

    def cells(self, times: pd.DatetimeIndex) -> Ints:
        """The index of each time in the flattened table."""
        local = times.tz_convert(self.zone).tz_localize(None).to_numpy()
        return np.asarray((local - np.datetime64(self.first)) // np.timedelta64(self.step))

    def table(self, cells: Ints, values: Floats) -> Floats:
        """The mean of each cell's values, or NaN."""
        known, size = np.isfinite(values), self.count * self.slots
        sums = np.bincount(cells[known], values[known], size)
        counts = np.bincount(cells[known], minlength=size)
        means = np.divide(sums, counts, out=np.full(size, np.nan), where=counts > 0)
        return np.asarray(means.reshape(self.count, self.slots))

    def weekdays(self, holidays: Container[date]) -> Ints:
        """Each day's weekday, with holidays as Sundays."""
        dates = (self.first + n * DAY for n in range(self.count))
        return np.array([SUNDAY if day in holidays else day.weekday() for day in dates])


def smoothed(table: Floats, hours: float) -> Floats:
    """A centred moving average over ± `hours`, within each day."""
    slots = table.shape[-1]
    reach = round(hours * slots / 24)
    sums = np.concatenate([np.zeros((len(table), 1)), np.cumsum(table, axis=1)], axis=1)
    low, high = (np.clip(np.arange(slots) + by, 0, slots) for by in (-reach, reach + 1))
    return np.asarray((sums[:, high] - sums[:, low]) / (high - low))
