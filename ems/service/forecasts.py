"""The forecast for one plan, from the sources that the site names."""

from __future__ import annotations

import asyncio
from datetime import datetime

import pandas as pd

from ems.errors import EmsError
from ems.field.field import Field
from ems.forecast.prepare import prepare
from ems.forecast.reader import read_forecast, read_sample_day
from ems.forecast.series import Forecast
from ems.site.operation import FileSource, ForecastSource, SampleDaySource
from ems.site.schema import Site

_LONGEST_READ_S = 60


async def gather_forecast(site: Site, field: Field, start: datetime, end: datetime) -> pd.DataFrame:
    """From the step that holds `start` to `end`, or as far as the sources go."""
    try:
        async with asyncio.timeout(_LONGEST_READ_S):
            parts = [await _read(each, site, field, start, end) for each in site.forecast.sources]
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
