"""The arrays that a SCADA or a PLC serves on the `forecast.*` points."""

from __future__ import annotations

from datetime import datetime

from ems.data.series import Forecast
from ems.errors import EmsError
from ems.field.field import Field, ForecastArrays
from ems.forecast.sources.reader import Content, ReadPolicy, UnreachableError
from ems.site.forecast_sources import PointsSource


class PointsReader:
    origin = "the forecast points"

    def __init__(self, source: PointsSource, field: Field) -> None:
        self.policy, self._field = ReadPolicy(source.every, is_strict=True), field
        self._arrays: ForecastArrays | None = None
        self._content = Content()

    async def read(self, now: datetime) -> Content:
        try:
            arrays = await self._field.read_forecast()
        except EmsError as error:
            raise UnreachableError(f"{self.origin} cannot be read: {error}") from None
        if arrays != self._arrays:
            made = Forecast.from_arrays(
                arrays.start_unix_s, arrays.step_s, arrays.series, self.origin
            )
            self._arrays, self._content = arrays, Content((made,))
        return self._content
