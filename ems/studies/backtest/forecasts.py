"""The forecasts that a policy gets. Plans have no other source of series."""

from __future__ import annotations

from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd

from ems.daemon.schedule import local_moment
from ems.data.series import steps_from
from ems.forecast.learning import HISTORY, Learner
from ems.forecast.learning.days import Rows, day_of
from ems.forecast.learning.track_record import TrackRecord
from ems.forecast.outlook import OutlookBuilder, as_table
from ems.forecast.prepare import series_needed
from ems.model.arrays import Floats
from ems.planning.outlook import OUTLOOK_LENGTH, Outlook
from ems.site.schema import Site
from ems.studies.backtest.replay_data import History, measured_series, midnight

PRICES_PUBLISHED_AT = time(13, 0)
_PRICE_UNITS = ("per kWh", "per unit")
_DAY = timedelta(days=1)


def learner_for(site: Site) -> Learner:
    return Learner(site.zone, site.planning.step, site.holidays)


class PolicyForecasts:
    """Inside, a time is the number of its row in one table of all steps."""

    def __init__(self, history: History) -> None:
        site = self._site = history.site
        step = self._step = site.planning.step
        self._learner, self._builder = learner_for(site), OutlookBuilder(site)
        needs = series_needed(site)
        self._prices = {each.name for each in needs if each.unit in _PRICE_UNITS}
        self._fixed_tariffs = {name for name, each in site.tariffs.items() if not each.market}
        self._highest = {each.name: each.highest for each in needs}
        self._origin = history.start - HISTORY
        count = self._row_after(history.end + OUTLOOK_LENGTH + 2 * _DAY)
        self._index = steps_from(self._origin, step, count)
        self._rows = Rows.of(history.table.reindex(self._index), site.zone, step)
        measured = {name: self._rows.values[name] for name in measured_series(site)}
        self._measured = Rows(self._rows.clock, measured)
        self._learnt: tuple[int, int, dict[str, Floats]] = (0, 0, {})
        self._record: TrackRecord | None = None

    def forecast(self, now: datetime, end: datetime) -> pd.DataFrame:
        """From the past, the present step and the published prices."""
        first, stop = self._row(now), self._row_after(end)
        learnt = self._learn(first, stop)
        columns = {
            name: learnt[name]
            if name in learnt
            else self._as_yesterday(name, first, stop, self._known_until(name, now))
            for name in self._rows.values
        }
        return as_table(columns, self._index[first:stop])

    def outlook(self, now: datetime) -> Outlook:
        """From the same knowledge as `forecast`."""
        first, builder = self._row(now), self._builder
        since, stop = first - builder.steps_back, first + builder.steps_ahead
        learnt, known = self._learn(first, stop), {}
        for name, values in self._rows.values.items():
            known[name] = values[since:stop].copy()
            known[name][self._known_until(name, now) - since :] = np.nan
            if name in learnt:
                known[name][builder.steps_back :] = learnt[name]
        rows = Rows(self._rows.clock[since:stop], known)
        return builder.build(self._origin + first * self._step, rows, self._track_record(first))

    def foresight(self, now: datetime, end: datetime) -> pd.DataFrame:
        """What really happened."""
        first, stop = self._row(now), self._row_after(end)
        columns = {name: self._as_yesterday(name, first, stop, stop) for name in self._rows.values}
        return as_table(columns, self._index[first:stop])

    def _row(self, moment: datetime) -> int:
        return (moment - self._origin) // self._step

    def _row_after(self, moment: datetime) -> int:
        return -((self._origin - moment) // self._step)

    def _known_until(self, name: str, now: datetime) -> int:
        if name in self._fixed_tariffs:
            return len(self._index)
        if name not in self._prices:
            return self._row(now) + 1
        zone = self._site.zone
        is_published = now >= local_moment(now.astimezone(zone).date(), PRICES_PUBLISHED_AT, zone)
        return self._row_after(midnight(self._site, now, 1 + is_published))

    def _past(self, row: int) -> Rows:
        return self._measured[max(row - HISTORY // self._step, 0) : row]

    def _learn(self, first: int, stop: int) -> dict[str, Floats]:
        """A plan's forecast and its outlook share one run of the learner."""
        if self._learnt[0] != first or self._learnt[1] < stop:
            until = max(stop, first + self._builder.steps_ahead)
            learnt = self._learner.predict(self._past(first), self._rows.clock[first:until])
            self._learnt = first, until, learnt
        return {
            name: np.minimum(values[: stop - first], self._highest[name])
            for name, values in self._learnt[2].items()
        }

    def _track_record(self, row: int) -> TrackRecord:
        today = day_of(self._rows.clock[row], self._step)
        if self._record is None or self._record.today != today:
            self._record = self._learner.track_record(self._past(row), today)
        return self._record

    def _as_yesterday(self, name: str, first: int, stop: int, until: int) -> Floats:
        """Its values before `until`, then those of 24 hours earlier, or else the last one."""
        per_day = _DAY // self._step
        since = first - per_day
        days = np.full((-((since - stop) // per_day), per_day), np.nan)
        known = self._rows.values[name][since : min(until, stop)]
        days.ravel()[: len(known)] = known
        for day in range(1, len(days)):
            days[day] = np.where(np.isnan(days[day]), days[day - 1], days[day])
        values = days.ravel()
        latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
        return np.asarray(values[latest][per_day : stop - since])
