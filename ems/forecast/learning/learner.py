"""The forecaster that combines the day-ahead model and the intraday correction."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from ems.data.series import steps_from
from ems.forecast.learning.day_ahead import FEATURES, DayAhead
from ems.forecast.learning.days import DAY, Days, Ints
from ems.forecast.learning.intraday import Intraday
from ems.model.arrays import Floats

HISTORY = timedelta(days=183)
"""The length of history that is used."""


@dataclass(frozen=True)
class _Fit:
    past: Floats
    weekdays: Ints
    day_ahead: DayAhead
    intraday: Intraday

    @staticmethod
    def of(past: Floats, weekdays: Ints) -> _Fit:
        table = np.concatenate([past, np.full((1, past.shape[1]), np.nan)])
        day_ahead = DayAhead.fit(table, weekdays)
        return _Fit(past, weekdays, day_ahead, Intraday.fit(past - day_ahead.expected[:-1]))


class Learner:
    """Forecasts non-negative series from their history.

    A forecast depends only on the arguments. The instance caches its fits, and refits when the days
    before today have changed.
    """

    def __init__(
        self, zone: tzinfo, step: timedelta = timedelta(minutes=15), holidays: Container[date] = ()
    ) -> None:
        self._zone, self._step, self._holidays = zone, step, holidays
        self._fits: dict[str, _Fit] = {}

    def forecast(self, history: pd.DataFrame, now: datetime, end: datetime) -> pd.DataFrame:
        """Forecast the steps from the one that holds `now` to `end`.

        `history` has means by step start, with gaps or NaN where nothing was measured. A series
        without any value yet is left out.
        """
        local = now.astimezone(self._zone)
        into_day = local.replace(tzinfo=None) - datetime.combine(local.date(), datetime.min.time())
        start = now.astimezone(UTC) - into_day % self._step
        index = steps_from(start, self._step, max(-((start - end) // self._step), 0))
        if history.empty:
            return pd.DataFrame(index=index)
        # The oldest day is whole at any time of today, so the fit holds until midnight.
        today = HISTORY.days - 2
        ahead = max((end.astimezone(self._zone).date() - local.date()).days, 0)
        days = Days(local.date() - today * DAY, today + 1 + ahead, self._zone, self._step)
        times = pd.DatetimeIndex(history.index)
        until = pd.Timestamp(start)
        rows = np.flatnonzero((times >= until - HISTORY) & (times < until))
        cells = days.cells(times[rows])
        rows, cells = rows[cells >= 0], cells[cells >= 0]
        weekdays, output_cells = days.weekdays(self._holidays), days.cells(index)
        columns = {}
        for name in history.columns:
            table = days.table(cells, history[name].to_numpy(dtype=float)[rows].clip(0))
            if len(known := np.flatnonzero(np.isfinite(table).any(axis=1))):
                first, last = known[0], int(output_cells.max(initial=0)) // days.slots
                self._fill(name, table[first : last + 1], weekdays[first:], today - first)
                columns[name] = table.ravel()[output_cells]
        return pd.DataFrame(columns, index)

    def weights(self, name: str) -> dict[str, float]:
        """Each feature's weight in the latest forecast of a series."""
        return dict(zip(FEATURES, self._fits[name].day_ahead.weights.tolist(), strict=True))

    def _fill(self, name: str, table: Floats, weekdays: Ints, today: int) -> None:
        """Complete today, then forecast each later day recursively."""
        if len(table) <= today:
            return
        fit = self._fit(name, table[:today], weekdays[: today + 1])
        expected = fit.day_ahead.expected[-1]
        if not today:
            expected = np.full_like(expected, np.nanmean(table[0]))
        table[today] = fit.intraday.completed(table[today], expected)
        for day in range(today + 1, len(table)):
            table[day] = fit.day_ahead.predict(table, weekdays, day)

    def _fit(self, name: str, past: Floats, weekdays: Ints) -> _Fit:
        fit = self._fits.get(name)
        if not (
            fit
            and np.array_equal(fit.weekdays, weekdays)
            and np.array_equal(fit.past, past, equal_nan=True)
        ):
            fit = self._fits[name] = _Fit.of(past.copy(), weekdays)
        return fit
