"""The forecast and the actual value of each series: loads, weather and prices."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta
from typing import Literal

import numpy as np
import pandas as pd

from ems.site.schema import Site
from simulators.noise import standard_noise

Noise = Literal["load", "weather", "temperature"]

_KELVIN_PER_WEATHER_NOISE = 10.0


class Conditions:
    """Each series' actual value, which changes on the whole minute.

    `forecast_for(start, end)` gives a prepared forecast. It is asked for whole local days.
    """

    def __init__(
        self,
        site: Site,
        forecast_for: Callable[[datetime, datetime], pd.DataFrame],
        *,
        perfect: bool,
    ) -> None:
        self.forecast_for = forecast_for
        self._zone = site.zone
        self._seed = site.simulation.seed
        self._deviations: dict[Noise | None, float] = {}
        if not perfect:
            self._deviations = {
                "load": site.simulation.load_noise,
                "weather": site.simulation.weather_noise,
                "temperature": site.simulation.weather_noise * _KELVIN_PER_WEATHER_NOISE,
            }
        self.factors: dict[str, float] = {}
        """For the series that are far from their forecast at present."""
        self._day = range(0)
        self._day_forecast = pd.DataFrame()
        self._profiles: dict[tuple[str, Noise | None], list[float]] = {}

    def midnight(self, moment: datetime, days_later: int = 0) -> datetime:
        """The start, in UTC, of a moment's local day or of a later one."""
        day = moment.astimezone(self._zone).date() + timedelta(days=days_later)
        return datetime.combine(day, time(), self._zone).astimezone(UTC)

    def actual(self, profile: float | str, minute: int, noise: Noise | None = None) -> float:
        """A number itself, or a series' real value in a minute since 1970."""
        if not isinstance(profile, str):
            return profile
        if minute not in self._day:
            self._turn_to(minute)
        if (by_minute := self._profiles.get((profile, noise))) is None:
            by_minute = self._profiles[profile, noise] = self._day_profile(profile, noise)
        return by_minute[minute - self._day.start] * self.factors.get(profile, 1.0)

    def _turn_to(self, minute: int) -> None:
        moment = datetime.fromtimestamp(minute * 60, UTC)
        start, end = self.midnight(moment), self.midnight(moment, 1)
        self._day_forecast = self.forecast_for(start, end)
        self._day = range(int(start.timestamp()) // 60, int(end.timestamp()) // 60)
        self._profiles = {}

    def _day_profile(self, series: str, noise: Noise | None) -> list[float]:
        minutes = np.arange(self._day.start, self._day.stop, dtype=np.int64)
        in_utc = pd.DatetimeIndex(self._day_forecast.index).tz_convert(None).to_numpy()
        step_starts = in_utc.astype("datetime64[m]").astype(np.int64)
        steps = np.searchsorted(step_starts, minutes, side="right") - 1
        values = self._day_forecast[series].to_numpy(dtype=float)[steps.clip(0)]
        if deviation := self._deviations.get(noise):
            errors = deviation * standard_noise(self._seed, series, minutes)
            # A share of a temperature in °C would mean nothing.
            values = values + errors if noise == "temperature" else values * (1 + errors).clip(0)
        by_minute: list[float] = values.tolist()
        return by_minute
