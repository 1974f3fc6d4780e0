"""Scores each source's day-ahead forecasts against the measurements."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import structlog

from ems.data.series import Forecast
from ems.errors import EmsError
from ems.forecast.learning.scoring import spread_scores
from ems.forecast.live.measured_series import PREFIX
from ems.forecast.live.outlooks import QUANTILE_PREFIXES
from ems.forecast.outlook import natures_of
from ems.forecast.required_series import RequiredSeries
from ems.forecast.time_grid import QUARTER, TimeGrid, midnight
from ems.history.means import read_means
from ems.history.recorder import Recorder
from ems.site.schema import Site

DAYS_SCORED = 7
_NO_SPREAD = {"coverage_80": None, "pinball_loss": None}

_log = structlog.get_logger(__name__)


class Scores:
    def __init__(
        self, site: Site, required: RequiredSeries, sources: Sequence[str], recorder: Recorder
    ) -> None:
        self._site, self._required, self._sources, self._recorder = (
            site,
            required,
            sources,
            recorder,
        )
        self.errors: list[dict[str, object]] = []
        self._scored_on: date | None = None
        self._task: asyncio.Task[None] | None = None
        self._recorded: dict[str, tuple[TimeGrid, pd.DataFrame]] = {}

    def cycle(self, now: datetime) -> None:
        """Update the scores once a day, in the background."""
        today = now.astimezone(self._site.zone).date()
        if today != self._scored_on and (self._task is None or self._task.done()):
            self._scored_on, self._task = today, asyncio.create_task(self._score(now))

    async def record(self, forecasts: Mapping[str, Sequence[Forecast]], plan: TimeGrid) -> None:
        """Store tomorrow's forecast if the plan covers it. The last before midnight is scored."""
        tomorrow = TimeGrid.of_days(plan.start, self._site.zone, 1, 2, QUARTER)
        if plan.end >= tomorrow.end:
            for source, own in forecasts.items():
                table = await asyncio.to_thread(self._changed, source, own, tomorrow)
                if table is not None:
                    self._recorder.means(table.add_prefix(_prefix(source)))

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _changed(self, source: str, own: Sequence[Forecast], day: TimeGrid) -> pd.DataFrame | None:
        given = day.table(own, self._required.usable, self._site.location)
        if (last := self._recorded.get(source)) and last[0] == day and last[1].equals(given):
            return None
        self._recorded[source] = day, given
        table = given[list(self._required.measured)].copy()
        for device in self._site.devices.values():
            for need in device.series_needs():
                weather = given[[each.name for each in need.alternative]].dropna()
                if need.name in table and not weather.empty:
                    derived = device.derive_series(weather, QUARTER, self._site.location)
                    table[need.name] = table[need.name].fillna(derived.set_axis(weather.index))
        return table

    async def _score(self, now: datetime) -> None:
        try:
            self.errors = await self._recorder.read(partial(self._errors, now))
        except EmsError as error:
            _log.warning("forecast errors not worked out", cause=str(error))

    def _errors(self, now: datetime, state_dir: Path) -> list[dict[str, object]]:
        zone, series = self._site.zone, list(self._required.measured)
        before, start, end = (
            midnight(now, zone, -days) for days in (DAYS_SCORED + 1, DAYS_SCORED, 0)
        )

        def stored(prefix: str, since: datetime) -> pd.DataFrame:
            means = read_means(state_dir, [prefix + name for name in series], since, end)
            return means.set_axis(series, axis="columns")

        measured, errors = stored(PREFIX, before), list[dict[str, object]]()
        for source in self._sources:
            predicted = stored(_prefix(source), start)
            for name in series:
                if figures := _mean_errors(measured[name], predicted[name]):
                    unit = self._required.measured[name].unit
                    errors.append(
                        {"source": source, "series": name, "unit": unit, **figures, **_NO_SPREAD}
                    )
        # The range is that of the plans, so it goes with the last source, which is what they use.
        ranges, natures = (
            [stored(each, start) for each in QUANTILE_PREFIXES],
            natures_of(self._site),
        )
        for name, entry in {str(each["series"]): each for each in errors}.items():
            entry |= spread_scores(
                np.array([each[name] for each in ranges]),
                measured[name].reindex(ranges[0].index).to_numpy(),
                daylight_only=natures[name].follows_sun,
            )
        return errors


def _mean_errors(
    measured: pd.Series[float], predicted: pd.Series[float]
) -> dict[str, float | None]:
    """The MAE of the forecast and of 24-hour persistence, over the same quarter hours."""
    error = (predicted - measured).abs().dropna()
    naive = (measured.shift(freq="24h") - measured).abs().reindex(error.index).dropna()
    if naive.empty:
        return {} if error.empty else {"mae": float(error.mean()), "mae_yesterday": None}
    return {"mae": float(error.loc[naive.index].mean()), "mae_yesterday": float(naive.mean())}


def _prefix(source: str) -> str:
    return f"day_ahead.{source}."
