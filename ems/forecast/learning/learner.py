"""The forecaster that combines the day-ahead model and the intraday correction."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from ems.data.series import steps_from
from ems.forecast.learning.day_ahead import FEATURES, TEMPERATURE_FEATURES, DayAhead
from ems.forecast.learning.days import DAY, Days, Ints, Rows, clock_steps, day_of
from ems.forecast.learning.intraday import Intraday
from ems.forecast.learning.track_record import TrackRecord
from ems.model.arrays import Floats

HISTORY = timedelta(days=183)
"""The length of history that is used."""
_PAST_DAYS = HISTORY.days - 2  # the oldest is whole at any time of today, so a fit holds all day


@dataclass(frozen=True)
class _Fit:
    inputs: tuple[Floats, Ints, Floats | None]
    day_ahead: DayAhead
    intraday: Intraday

    @staticmethod
    def of(past: Floats, weekdays: Ints, air_c: Floats | None) -> _Fit:
        today = np.full((1, past.shape[1]), np.nan)
        day_ahead = DayAhead.fit(
            np.vstack([past, today]), weekdays, None if air_c is None else np.vstack([air_c, today])
        )
        intraday = Intraday.fit(past - day_ahead.expected[:-1])
        return _Fit((past.copy(), weekdays, air_c), day_ahead, intraday)

    def is_of(self, *inputs: Floats | Ints | None) -> bool:
        return all(
            own is other if own is None or other is None else own.tobytes() == other.tobytes()
            for own, other in zip(self.inputs, inputs, strict=True)
        )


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
        self._weekdays: dict[Days, Ints] = {}

    def forecast(
        self, history: pd.DataFrame, now: datetime, end: datetime, air_c: Rows | None = None
    ) -> pd.DataFrame:
        """Forecast the steps from the one that holds `now` to `end`.

        `history` has means by step start, with gaps or NaN where nothing was measured. A series
        without any value yet is left out. `air_c` has the past and forecast air temperature, under
        the name of each series that may depend on it.
        """
        local = now.astimezone(self._zone)
        into_day = local.replace(tzinfo=None) - datetime.combine(local.date(), datetime.min.time())
        start = now.astimezone(UTC) - into_day % self._step
        index = steps_from(start, self._step, max(-((start - end) // self._step), 0))
        if history.empty:
            return pd.DataFrame(index=index)
        times, until = pd.DatetimeIndex(history.index), pd.Timestamp(start)
        past = Rows.of(
            history[(times >= until - HISTORY) & (times < until)], self._zone, self._step
        )
        clock = clock_steps(steps_from(start, self._step, len(index) + 1), self._zone, self._step)
        columns = self.predict(past, clock, air_c)
        return pd.DataFrame({name: each[:-1] for name, each in columns.items()}, index)

    def predict(self, past: Rows, clock: Ints, air_c: Rows | None = None) -> dict[str, Floats]:
        """The same for the steps of `clock`, of which the first is the present one."""
        today, last = (day_of(each, self._step) for each in (clock[0], clock.max()))
        days, weekdays = self._layout(today, (last - today).days)
        cells, columns = days.cells(past.clock), {}
        for name, values in past.values.items():
            table = days.table(cells, values.clip(0))
            if (first := _first_day(table)) <= _PAST_DAYS:
                air = _air_table(air_c, name, days, first)
                self._fill(name, table[first:], weekdays[first:], _PAST_DAYS - first, air)
                columns[name] = table.ravel()[days.cells(clock)]
        return columns

    def track_record(self, past: Rows, today: date, air_c: Rows | None = None) -> TrackRecord:
        """What it would have forecast for each day before `today`, beside what came."""
        days, weekdays = self._layout(today, 0)
        measured, expected = {}, {}
        for name, values in past.values.items():
            table = measured[name] = days.table(days.cells(past.clock), values.clip(0))[:-1]
            expected[name] = np.full_like(table, np.nan)
            if (first := _first_day(table)) < _PAST_DAYS:
                air = _air_table(air_c, name, days, first)
                fit = self._fit(name, table[first:], weekdays[first:], air)
                expected[name][first:] = fit.day_ahead.expected_earlier[:-1]
        return TrackRecord(Days(days.first, _PAST_DAYS, self._step), measured, expected)

    def weights(self, name: str) -> dict[str, float]:
        """Each feature's weight in the latest forecast of a series."""
        weights = self._fits[name].day_ahead.weights.tolist()
        return dict(zip([*FEATURES, *TEMPERATURE_FEATURES], weights, strict=False))

    def _layout(self, today: date, days_ahead: int) -> tuple[Days, Ints]:
        days = Days(today - _PAST_DAYS * DAY, _PAST_DAYS + 1 + days_ahead, self._step)
        if days not in self._weekdays:
            self._weekdays = {d: w for d, w in self._weekdays.items() if d.first == days.first}
            self._weekdays[days] = days.weekdays(self._holidays)
        return days, self._weekdays[days]

    def _fill(
        self, name: str, table: Floats, weekdays: Ints, today: int, air_c: Floats | None
    ) -> None:
        """Complete today, then forecast each later day recursively."""
        fit = self._fit(name, table[:today], weekdays[: today + 1], air_c)
        expected = fit.day_ahead.expected[-1]
        if not today:
            expected = np.full_like(expected, np.nanmean(table[0]))
        elif air_c is not None:  # today's weather forecast may change, and that needs no new fit
            expected = fit.day_ahead.predict(table, weekdays, today, air_c)
        table[today] = fit.intraday.completed(table[today], expected)
        for day in range(today + 1, len(table)):
            table[day] = fit.day_ahead.predict(table, weekdays, day, air_c)

    def _fit(self, name: str, past: Floats, weekdays: Ints, air_c: Floats | None) -> _Fit:
        inputs = past, weekdays, None if air_c is None else air_c[: len(past)]
        fit = self._fits.get(name)
        if not (fit and fit.is_of(*inputs)):
            fit = self._fits[name] = _Fit.of(*inputs)
        return fit


def _air_table(air_c: Rows | None, name: str, days: Days, first: int) -> Floats | None:
    """From the day `first` on. None unless there is a past to learn its effect from."""
    if air_c is None or name not in air_c.values:
        return None
    table = days.table(days.cells(air_c.clock), air_c.values[name])
    for day in range(_PAST_DAYS, len(table)):  # the weather stays as its forecast leaves it
        table[day] = np.where(np.isnan(table[day]), table[day - 1], table[day])
    return table[first:] if np.isfinite(table[first:_PAST_DAYS]).any() else None


def _first_day(table: Floats) -> int:
    """The first row with a value, or the number of rows."""
    return int(np.argmax(np.append(np.isfinite(table).any(axis=1), True)))
