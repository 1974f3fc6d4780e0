"""What was measured of the forecast's series: stored as it comes, and read back for learning."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from functools import partial

import pandas as pd
import structlog

from ems.errors import EmsError
from ems.forecast.learning import HISTORY
from ems.forecast.sources.time_grid import QUARTER
from ems.history.means import read_means
from ems.history.recorder import Recorder

PREFIX = "series."
_READ_AGAIN = timedelta(hours=2)  # the latest means may not have been stored at the last read

_log = structlog.get_logger(__name__)


class MeasuredSeries:
    def __init__(self, names: Iterable[str], recorder: Recorder) -> None:
        self._names, self._recorder = list(names), recorder
        self._latest: dict[str, float] = {}
        self._means: pd.DataFrame | None = None
        self._turn = asyncio.Lock()

    def record(self, now: datetime, observed: Mapping[str, float]) -> None:
        self._latest |= observed
        self._recorder.series(now, {PREFIX + name: value for name, value in observed.items()})

    async def until(self, now: datetime) -> pd.DataFrame:
        """The quarter hours that have ended. A series without any ends in its latest value."""
        end = pd.Timestamp(now).floor(QUARTER)
        index = pd.date_range(end - HISTORY, end, freq=QUARTER, inclusive="left").as_unit("us")
        async with self._turn:
            held = self._means
            since = index[0] if held is None else min(held.index[-1], end) - _READ_AGAIN
            names = [PREFIX + name for name in self._names]
            try:
                read = await self._recorder.read(
                    partial(read_means, names=names, start=max(since, index[0]), end=end)
                )
            except EmsError as error:
                _log.warning("measurements not read for learning", cause=str(error))
            else:
                read.columns = pd.Index(self._names)
                held = self._means = (read if held is None else read.combine_first(held)).reindex(
                    index
                )
        means = (pd.DataFrame() if held is None else held).reindex(index=index, columns=self._names)
        for name in self._latest.keys() & set(self._names):
            if means[name].isna().all():
                means.loc[index[-1], name] = self._latest[name]
        return means.astype(float)
