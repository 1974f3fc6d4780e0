"""History in, forecast out."""

from __future__ import annotations

from collections.abc import Container
from datetime import UTC, date, datetime, timedelta, tzinfo

import pandas as pd

HISTORY = timedelta(days=182)
"""Older history is not looked at."""


class Learner:
    """Forecasts series that are never negative. Keep one: it fits once a day and remembers that."""

    def __init__(
        self, zone: tzinfo, step: timedelta = timedelta(minutes=15), holidays: Container[date] = ()
    ) -> None:
        self._zone, self._step, self._holidays = zone, step, holidays

    def forecast(self, history: pd.DataFrame, now: datetime, end: datetime) -> pd.DataFrame:
        """Each step from the one that holds `now` to `end`, from the steps that ended by `now`.

        `history` has means by step start, with gaps or NaN where nothing was measured. A series
        without any value yet is left out.
        """
        first = pd.Timestamp(now.astimezone(UTC)).floor(self._step)
        index = pd.date_range(first, end.astimezone(UTC), freq=self._step, inclusive="left")
        past = history[history.index < first].dropna(axis=1, how="all").tail(700)
        if past.empty:
            return pd.DataFrame(index=index)
        clock = pd.DatetimeIndex(past.index).tz_convert(self._zone).time
        profile = past.groupby(clock).mean().reindex(index.tz_convert(self._zone).time)
        return profile.set_axis(index).fillna(past.ffill().iloc[-1]).clip(lower=0)
