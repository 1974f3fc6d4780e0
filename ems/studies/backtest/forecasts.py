"""The forecasts that a policy gets. Plans have no other source of series."""

from __future__ import annotations

from datetime import datetime, time, timedelta

import pandas as pd

from ems.daemon.schedule import local_moment
from ems.data.series import steps_from
from ems.forecast.learning import HISTORY, Learner
from ems.forecast.prepare import series_needed
from ems.site.schema import Site
from ems.studies.backtest.replay_data import History, measured_series, midnight

PRICES_PUBLISHED_AT = time(13, 0)
_PRICE_UNITS = ("per kWh", "per unit")
_DAY = timedelta(days=1)


def learner_for(site: Site) -> Learner:
    return Learner(site.zone, site.planning.step, site.holidays)


class PolicyForecasts:
    def __init__(self, history: History) -> None:
        site = self._site = history.site
        self._history, self._learner = history, learner_for(site)
        self._measured = measured_series(site)
        needs = series_needed(site)
        self._prices = {each.name for each in needs if each.unit in _PRICE_UNITS}
        self._highest = {each.name: each.highest for each in needs}

    def forecast(self, now: datetime, end: datetime) -> pd.DataFrame:
        """From the past, the present step and the published prices."""
        site, steps = self._site, self._steps(now, end)
        is_published = now >= local_moment(
            now.astimezone(site.zone).date(), PRICES_PUBLISHED_AT, site.zone
        )
        priced_until = midnight(site, now, 1 + is_published)
        past = self._history.between(now - HISTORY, steps[0])
        learnt = self._learner.forecast(past[self._measured], now, end)
        columns = {}
        for name in past.columns:
            if name in learnt:
                columns[name] = learnt[name].clip(upper=self._highest[name])
            else:
                until = priced_until if name in self._prices else steps[0] + site.planning.step
                columns[name] = self._continued(name, steps, until)
        return pd.DataFrame(columns, steps)

    def foresight(self, now: datetime, end: datetime) -> pd.DataFrame:
        """What really happened."""
        steps = self._steps(now, end)
        return pd.DataFrame({n: self._continued(n, steps, end) for n in self._history.table}, steps)

    def _steps(self, now: datetime, end: datetime) -> pd.DatetimeIndex:
        step = self._site.planning.step
        start = now - (now - self._history.start) % step
        return steps_from(start, step, -((start - end) // step))

    def _continued(
        self, name: object, steps: pd.DatetimeIndex, until: datetime
    ) -> pd.Series[float]:
        """Its values before `until`, then those of 24 hours earlier, or else the last one."""
        rows = steps_from(steps[0] - _DAY, self._site.planning.step, len(steps) + self._per_day)
        known = self._history.between(steps[0] - _DAY, until)[str(name)].reindex(rows)
        for _ in range(len(steps) // self._per_day + 1):
            known = known.fillna(known.shift(self._per_day))
        return known.ffill().iloc[self._per_day :]

    @property
    def _per_day(self) -> int:
        return _DAY // self._site.planning.step
