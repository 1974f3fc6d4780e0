"""The forecast for one plan, from the sources that the site names."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

import pandas as pd

from ems.errors import EmsError
from ems.field.field import Field
from ems.forecast.prepare import prepare
from ems.forecast.reader import read_forecast, read_sample_day
from ems.forecast.series import Forecast
from ems.service.alarms import Alarms
from ems.service.clock import Clock
from ems.service.store.recorder import Recorder
from ems.site.schema import Site
from ems.site.sources import FileSource, ForecastSource, SampleDaySource

_LONGEST_READ_S = 60


@dataclass
class Forecasts:
    site: Site
    field: Field
    state_dir: Path
    clock: Clock
    alarms: Alarms
    recorder: Recorder

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        pass

    def cycle(self, now: datetime, observed: Mapping[str, float]) -> bool:
        """Take in what is measured of each series. True if a new forecast calls for a new plan."""
        return False

    def status(self) -> dict[str, object]:
        return {}

    async def gather(self, start: datetime, end: datetime) -> pd.DataFrame:
        """From the step that holds `start` to `end`, or as far as the sources go."""
        site, field = self.site, self.field
        try:
            async with asyncio.timeout(_LONGEST_READ_S):
                parts = [await _read(s, site, field, start, end) for s in site.forecast.sources]
                return await asyncio.to_thread(
                    prepare, site, parts, start=start, end=end, end_is_flexible=True
                )
        except TimeoutError:
            raise EmsError(f"the forecast could not be read in {_LONGEST_READ_S} s") from None


async def _read(
    source: ForecastSource, site: Site, field: Field, start: datetime, end: datetime
) -> Forecast:
    if isinstance(source, FileSource):
        return await asyncio.to_thread(read_forecast, source.path, site.zone)
    if isinstance(source, SampleDaySource):
        day = await asyncio.to_thread(read_sample_day, site)
        return day.repeated_daily(start, end, site.zone)
    arrays = await field.read_forecast()
    return Forecast.from_arrays(
        arrays.start_unix_s, arrays.step_s, arrays.series, "the forecast points"
    )
