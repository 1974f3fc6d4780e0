"""Merges several forecasts and resamples them to the plan's steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from ems.data.series import Forecast
from ems.devices.interface.planning import Location, SeriesNeed
from ems.forecast.sun_course import spread_by_sun
from ems.model.arrays import Bools, Floats

Ints = NDArray[np.int64]
NO_SOURCE = -1
_IRRADIANCE_UNIT = "W/m²"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)


def _ticks(moment: datetime) -> int:
    return (moment - _EPOCH) // _TICK


@dataclass(frozen=True)
class Intervals:
    """A time span, split wherever a step of the plan or of a forecast begins."""

    edges: Ints
    step_of: Ints
    """The plan step that each interval is in."""
    step: timedelta

    @staticmethod
    def cut(
        start: datetime,
        end: datetime,
        first_step: datetime,
        step: timedelta,
        forecasts: Sequence[Forecast],
    ) -> Intervals:
        cuts = [np.arange(_ticks(first_step), _ticks(end), step // _TICK), np.array([_ticks(end)])]
        for each in forecasts:
            cuts.append(_ticks(each.start) + np.arange(len(each.values) + 1) * (each.step // _TICK))
        edges = np.unique(np.concatenate(cuts).clip(_ticks(start), _ticks(end)))
        return Intervals(edges, (edges[:-1] - _ticks(first_step)) // (step // _TICK), step)

    def __len__(self) -> int:
        return len(self.step_of)

    def moment(self, edge: int) -> datetime:
        return _EPOCH + int(self.edges[edge]) * _TICK

    def rows_in(self, forecast: Forecast) -> Ints:
        rows = (self.edges[:-1] - _ticks(forecast.start)) // (forecast.step // _TICK)
        return np.where((rows >= 0) & (rows < len(forecast.values)), rows, NO_SOURCE)

    def means(self, values: Floats) -> Floats:
        """Each step's time-weighted mean, which conserves energy."""
        lengths = np.diff(self.edges)
        shares = lengths / np.bincount(self.step_of, lengths)[self.step_of]
        return np.asarray(np.bincount(self.step_of, values * shares), dtype=float)

    def whole_steps(self, mask: Bools) -> Bools:
        """For each interval, whether `mask` holds throughout its step."""
        return np.asarray(np.bincount(self.step_of, ~mask) == 0)[self.step_of]


@dataclass(frozen=True)
class Merged:
    """One merged series, with a value for each interval."""

    values: Floats
    source: Ints
    """The last forecast whose cell is filled, or else the last with a row there, or NOWHERE."""
    row: Ints
    filled: Bools
    interpolated: Bools
    """Where the value is interpolated across a short gap."""

    def cells(self, among: Bools) -> Iterator[tuple[int, Ints]]:
        """Each forecast that supplies some of the intervals, with its rows."""
        for source in np.unique(self.source[among & (self.source != NO_SOURCE)]):
            yield int(source), np.unique(self.row[among & (self.source == source)])


def merge(series: str, forecasts: Sequence[Forecast], intervals: Intervals) -> Merged:
    """Later forecasts override earlier ones. Interpolation counts only where none has a value."""
    count = len(intervals)
    merged = Merged(
        np.full(count, np.nan),
        np.full(count, NO_SOURCE),
        np.full(count, NO_SOURCE),
        np.zeros(count, bool),
        np.zeros(count, bool),
    )
    for source, forecast in enumerate(forecasts):
        if (position := forecast.position(series)) is None:
            continue
        rows = intervals.rows_in(forecast)
        values, given = forecast.filled(position)[rows], ~forecast.is_empty(position)[rows]
        interpolated = ~given & ~np.isnan(values)
        taken = (rows != NO_SOURCE) & (
            given | ~merged.filled | (interpolated & merged.interpolated)
        )
        merged.values[taken], merged.filled[taken] = values[taken], (given | interpolated)[taken]
        merged.interpolated[taken] = interpolated[taken]
        merged.source[taken], merged.row[taken] = source, rows[taken]
    return merged


def step_means(
    need: SeriesNeed,
    merged: Merged,
    forecasts: Sequence[Forecast],
    intervals: Intervals,
    location: Location | None,
) -> Floats:
    """A series by step. A row longer than a step is held flat, but irradiance follows the sun."""
    values = merged.values.clip(need.lowest, need.highest)
    if location and need.unit == _IRRADIANCE_UNIT:
        for source, forecast in enumerate(forecasts):
            if forecast.step > intervals.step and (own := merged.source == source).any():
                length = forecast.step // _TICK
                starts = _ticks(forecast.start) + merged.row[own] * length
                parts = intervals.edges[:-1][own], intervals.edges[1:][own]
                values[own] = spread_by_sun(values[own], (starts, starts + length), parts, location)
    return intervals.means(values.clip(need.lowest, need.highest))
