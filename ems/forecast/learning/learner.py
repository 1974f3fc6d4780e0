"""History in, forecast out."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from ems.data.series import steps_from
from ems.forecast.learning.day_ahead import HINTS, DayAhead
from ems.forecast.learning.days import DAY, Days, Ints
from ems.forecast.learning.intraday import Intraday
from ems.model.arrays import Floats

HISTORY = timedelta(days=183)
"""Older history is not looked at."""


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
    """Forecasts series that are never negative.

    A forecast depends on the arguments alone. Keep the learner all the same: it fits again only
    when the days before today have changed.
    """

    def __init__(
        self, zone: tzinfo, step: timedelta = timedelta(minutes=15), holidays: Container[date] = ()
    ) -> None:
        self._zone, self._step, self._holidays = zone, step, holidays
        self._fits: dict[str, _Fit] = {}

    def forecast(self, history: pd.DataFrame, now: datetime, end: datetime) -> pd.DataFrame:
        """Each step from the one that holds `now` to `end`, from the steps that ended by `now`.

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
        weekdays, wanted = days.weekdays(self._holidays), days.cells(index)
        columns = {}
        for name in history.columns:
            table = days.table(cells, history[name].to_numpy(dtype=float)[rows].clip(0))
            if len(known := np.flatnonzero(np.isfinite(table).any(axis=1))):
                first, last = known[0], int(wanted.max(initial=0)) // days.slots
                self._fill(name, table[first : last + 1], weekdays[first:], today - first)
                columns[name] = table.ravel()[wanted]
        return pd.DataFrame(columns, index)

    def weights(self, name: str) -> dict[str, float]:
        """What each hint counted for in the latest forecast of a series."""
        return dict(zip(HINTS, self._fits[name].day_ahead.weights.tolist(), strict=True))

    def _fill(self, name: str, table: Floats, weekdays: Ints, today: int) -> None:
        """Complete today, and then each later day as if the one before had come true."""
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
