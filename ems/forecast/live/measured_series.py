"""Records the measured values of the forecast's series, and reads them back for learning."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from functools import partial

import numpy as np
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
            cached, read = self._means, None
            since = index[0] if cached is None else min(cached.index[-1], end) - _REREAD_OVERLAP
            names = [PREFIX + name for name in self._names]
            try:
                read = await self._recorder.read(
                    partial(read_means, names=names, start=max(since, index[0]), end=end)
                )
            except EmsError as error:
                _log.warning("measurements not read for learning", cause=str(error))
            # Half a year of many series would hold up the control cycle.
            means = await asyncio.to_thread(self._laid_over, index, cached, read)
            if read is not None:
                self._means = means
        is_new = np.isnan(means.to_numpy()).all(axis=0)
        if is_new.any():
            means = means.copy()
            means.iloc[-1, is_new] = [
                self._latest.get(name, np.nan) for name in means.columns[is_new]
            ]
        return means

    def _laid_over(self, index: pd.DatetimeIndex, *tables: pd.DataFrame | None) -> pd.DataFrame:
        """At those times, with the later tables' values where they have any."""
        values = np.full((len(self._names), len(index)), np.nan).T
        for table in tables:
            if table is not None:
                own = table.reindex(index).to_numpy(dtype=float)
                np.copyto(values, own, where=~np.isnan(own))
        return pd.DataFrame(values, index, pd.Index(self._names))
