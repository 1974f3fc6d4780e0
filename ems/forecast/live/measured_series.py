"""Records the measured values of the forecast's series, and reads them back for learning."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from functools import partial

import pandas as pd
import structlog

from ems.errors import EmsError
from ems.forecast.learning import HISTORY
from ems.forecast.time_grid import QUARTER
from ems.history.means import read_means
from ems.history.recorder import Recorder

PREFIX = "series."
_REREAD_OVERLAP = timedelta(hours=2)  # the latest means may not have been stored at the last read

_log = structlog.get_logger(__name__)


class MeasuredSeries:
    def __init__(self, names: Iterable[str], recorder: Recorder) -> None:
        self._names, self._recorder = list(names), recorder
        self._latest: dict[str, float] = {}
        self._means: pd.DataFrame | None = None
        self._lock = asyncio.Lock()

    def record(self, now: datetime, observed: Mapping[str, float]) -> None:
        self._latest |= observed
        self._recorder.series(now, {PREFIX + name: value for name, value in observed.items()})

    async def until(self, now: datetime) -> pd.DataFrame:
        """Means of the completed quarter hours. A series without any gets its latest value."""
        end = pd.Timestamp(now).floor(QUARTER)
        index = pd.date_range(end - HISTORY, end, freq=QUARTER, inclusive="left").as_unit("us")
        async with self._lock:
            cached = self._means
            since = index[0] if cached is None else min(cached.index[-1], end) - _REREAD_OVERLAP
            names = [PREFIX + name for name in self._names]
            try:
                read = await self._recorder.read(
                    partial(read_means, names=names, start=max(since, index[0]), end=end)
                )
            except EmsError as error:
                _log.warning("measurements not read for learning", cause=str(error))
            else:
                read.columns = pd.Index(self._names)
                cached = self._means = (
                    read if cached is None else read.combine_first(cached)
                ).reindex(index)
        means = (pd.DataFrame() if cached is None else cached).reindex(
            index=index, columns=self._names
        )
        for name in self._latest.keys() & set(self._names):
            if means[name].isna().all():
                means.loc[index[-1], name] = self._latest[name]
        return means.astype(float)
