"""History as a table, with a row for each local day and a column for each time of day."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ems.model.arrays import Floats

Ints = NDArray[np.int64]

SATURDAY, SUNDAY = 5, 6
DAY = timedelta(days=1)
_EPOCH = date(1970, 1, 1)


def clock_steps(times: pd.DatetimeIndex, zone: tzinfo, step: timedelta) -> Ints:
    """Each time as a count of steps on the local clock since 1970."""
    local = times.tz_convert(zone).tz_localize(None).to_numpy()
    return np.asarray((local - np.datetime64(_EPOCH)) // np.timedelta64(step))


def day_of(clock_step: int, step: timedelta) -> date:
    return _EPOCH + int(clock_step) // (DAY // step) * DAY


@dataclass(frozen=True)
class Rows:
    """Series by step, without the cost of pandas."""

    clock: Ints
    """See `clock_steps`."""
    values: Mapping[str, Floats]

    @staticmethod
    def of(table: pd.DataFrame, zone: tzinfo, step: timedelta) -> Rows:
        clock = clock_steps(pd.DatetimeIndex(table.index), zone, step)
        return Rows(clock, {str(name): table[name].to_numpy(dtype=float) for name in table})

    def __getitem__(self, rows: slice) -> Rows:
        return Rows(self.clock[rows], {name: each[rows] for name, each in self.values.items()})


@dataclass(frozen=True)
class Days:
    """The table's layout. A repeated hour shares its columns, and a skipped hour is a gap."""

    first: date
    count: int
    step: timedelta

    @property
    def slots(self) -> int:
        return DAY // self.step

    def cells(self, clock: Ints) -> Ints:
        """The index of each clock step in the flattened table."""
        return clock - (self.first - _EPOCH).days * self.slots

    def table(self, cells: Ints, values: Floats) -> Floats:
        """The mean of each cell's values, or NaN. Cells outside the table are left out."""
        size = self.count * self.slots
        known = np.isfinite(values) & (cells >= 0) & (cells < size)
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
    sums = np.concatenate([np.zeros((len(table), 1)), np.cumsum(table, axis=1)], axis=1)
    low, high = _windows(slots, round(hours * slots / 24))
    return np.asarray((sums[:, high] - sums[:, low]) / (high - low))


@cache
def _windows(slots: int, reach: int) -> tuple[Ints, Ints]:
    return (np.arange(slots) - reach).clip(min=0), (np.arange(slots) + reach + 1).clip(max=slots)


def fading(days: Ints, half_life_days: float) -> Floats:
    """For each day, a row of weights: 1 for the day before, less for earlier ones, else 0."""
    ages = np.arange(np.ptp(days) + 1)
    weights = (ages > 0) * 0.5 ** ((ages - 1) / half_life_days)
    return np.asarray(weights[(days[:, None] - days).clip(0)])
