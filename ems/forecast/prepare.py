"""From forecasts to the one checked table that a plan is made from."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from ems.devices.base import SeriesNeed
from ems.errors import InputError, Problem
from ems.forecast.checks import cell_problems, missing_column
from ems.forecast.merging import NOWHERE, Merged, Pieces, merge
from ems.forecast.series import Forecast, steps_from
from ems.forecast.timeline import MOST_ROWS, local_text
from ems.model.arrays import Bools, Floats
from ems.site.schema import Site


def prepare(
    site: Site,
    forecasts: Sequence[Forecast],
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    end_is_flexible: bool = False,
    report: Callable[[str], None] = lambda note: None,
) -> pd.DataFrame:
    """Every series that the site needs, for each step from the one that holds `start` to `end`.

    The span is by default the one that all those series cover. Later forecasts override earlier
    ones. With `end_is_flexible`, the table stops early where the data stops.
    """
    needs = site.series_needs(site.planning.strategy)
    if not forecasts and (needs or start is None or end is None):
        raise InputError(f"site {site.name} needs a forecast, and none is given")
    if missing := [need for need in needs if _extent(need, forecasts) is None]:
        raise InputError(*dict.fromkeys(missing_column(need, forecasts, site) for need in missing))
    span = _Span.of(site, forecasts, *_bounds(site, forecasts, needs, start, end))
    if end_is_flexible:
        span = span.until_data_stops(needs)
    if problems := span.gaps(needs) or [each for need in needs for each in span.problems(need)]:
        raise InputError(*dict.fromkeys(problems))
    return span.table(needs)


def _extent(need: SeriesNeed, forecasts: Sequence[Forecast]) -> tuple[datetime, datetime] | None:
    """From the first to the last row that has the series, or the weather to work it out from."""
    extents = [(each.start, each.end) for each in forecasts if each.position(need.name) is not None]
    weather = [extent for each in need.alternative if (extent := _extent(each, forecasts))]
    if weather and len(weather) == len(need.alternative):
        extents.append((max(first for first, _ in weather), min(last for _, last in weather)))
    if not extents:
        return None
    return min(first for first, _ in extents), max(last for _, last in extents)


def _bounds(
    site: Site,
    forecasts: Sequence[Forecast],
    needs: Sequence[SeriesNeed],
    start: datetime | None,
    end: datetime | None,
) -> tuple[datetime, datetime]:
    step = site.planning.step
    extents = [extent for need in needs if (extent := _extent(need, forecasts))]
    extents = extents or [(each.start, each.end) for each in forecasts]
    first = _in_utc(start, site) if start else max(first for first, _ in extents)
    if start is None and _step_start(first, site) < first:
        first = _step_start(first, site) + step
    last = _in_utc(end, site) if end else _step_start(min(last for _, last in extents), site)
    if last <= first:
        when = f"from {local_text(first, site.zone)} to {local_text(last, site.zone)}"
        cause = f"there is no whole step to plan {when}"
        raise InputError(f"{cause}: {_coverage(forecasts, site)}" if forecasts else cause)
    if (last - first) / step > MOST_ROWS:
        raise InputError(f"{(last - first).days:,} days are more than {MOST_ROWS:,} steps")
    return first, last


def _in_utc(moment: datetime, site: Site) -> datetime:
    return (moment if moment.tzinfo else moment.replace(tzinfo=site.zone)).astimezone(UTC)


def _step_start(moment: datetime, site: Site) -> datetime:
    """Steps follow the local clock, which in some zones is not whole hours from UTC."""
    local = moment.astimezone(site.zone)
    past_hour = timedelta(
        minutes=local.minute, seconds=local.second, microseconds=local.microsecond
    )
    return moment - past_hour % site.planning.step


def _coverage(forecasts: Sequence[Forecast], site: Site) -> str:
    return "; ".join(
        f"{each.origin} covers {local_text(each.start, site.zone)} "
        f"to {local_text(each.end, site.zone)}"
        for each in forecasts
    )


@dataclass(frozen=True)
class _Span:
    """The forecasts over the time that is to be planned."""

    site: Site
    forecasts: Sequence[Forecast]
    start: datetime
    pieces: Pieces
    index: pd.DatetimeIndex

    @staticmethod
    def of(site: Site, forecasts: Sequence[Forecast], start: datetime, end: datetime) -> _Span:
        step, first_step = site.planning.step, _step_start(start, site)
        index = steps_from(first_step, step, math.ceil((end - first_step) / step))
        return _Span(
            site, forecasts, start, Pieces.cut(start, end, first_step, step, forecasts), index
        )

    def until_data_stops(self, needs: Sequence[SeriesNeed]) -> _Span:
        """Empty cells are the end of the data only if no value follows them."""
        stop = len(self.pieces)
        for need in needs:
            filled, has_row = self._presence(need)
            nothing_follows = ~np.logical_or.accumulate(filled[::-1])[::-1]
            stop = min([stop, *np.flatnonzero(nothing_follows | ~has_row)[:1]])
        if stop == len(self.pieces):
            return self
        end = _step_start(self.pieces.moment(stop), self.site)
        # With not even one step of data, the first step is where to look for the cause.
        end = max(end, _step_start(self.start, self.site) + self.site.planning.step)
        return _Span.of(self.site, self.forecasts, self.start, end)

    def gaps(self, needs: Sequence[SeriesNeed]) -> list[Problem]:
        """The first time for which no forecast has a row, once for the series that share it."""
        names_by_gap: dict[tuple[int, int], dict[str, None]] = {}
        for need in needs:
            has_row = np.append(self._presence(need)[1], True)
            if not has_row.all():
                first = int(np.argmin(has_row))
                gap = first, first + int(np.argmax(has_row[first:]))
                names_by_gap.setdefault(gap, {})[need.name] = None
        problems = []
        for gap, names in names_by_gap.items():
            since, until = (local_text(self.pieces.moment(edge), self.site.zone) for edge in gap)
            cause = f"no forecast of {', '.join(names)} from {since} to {until}"
            problems.append(Problem(f"{cause}: {_coverage(self.forecasts, self.site)}"))
        return problems

    def problems(self, need: SeriesNeed) -> Iterator[Problem]:
        from_weather = self._from_weather(need)
        yield from self._cell_problems(need, ~from_weather)
        for weather in need.alternative:
            yield from self._cell_problems(weather, from_weather)

    def table(self, needs: Sequence[SeriesNeed]) -> pd.DataFrame:
        columns = {need.name: self._means(need) for need in needs}
        for device in self.site.devices.values():
            for need in device.series_needs():
                weather = pd.DataFrame(
                    {w.name: self._means(w) for w in need.alternative}, self.index
                )
                wanted = np.unique(self.pieces.step_of[self._from_weather(need)])
                if len(wanted):
                    step, location = self.site.planning.step, self.site.location
                    derived = device.derive_series(weather.iloc[wanted], step, location)
                    columns[need.name][wanted] = derived.to_numpy()
        everywhere = np.ones(len(self.pieces), dtype=bool)
        for each in (weather for need in needs for weather in need.alternative):
            if self._merged(each).filled.all() and not any(self._cell_problems(each, everywhere)):
                columns.setdefault(each.name, self._means(each))
        return pd.DataFrame(columns, self.index)

    def _merged(self, need: SeriesNeed) -> Merged:
        return merge(need.name, self.forecasts, self.pieces)

    def _means(self, need: SeriesNeed) -> Floats:
        return self.pieces.means(self._merged(need).values.clip(need.lowest, need.highest))

    def _presence(self, need: SeriesNeed) -> tuple[Bools, Bools]:
        """Where the series or its weather has a filled cell, and where it has a row."""
        given, from_weather = self._merged(need), self._from_weather(need)
        weather_filled = np.all([self._merged(each).filled for each in need.alternative], axis=0)
        filled = np.where(from_weather, weather_filled, given.filled)
        return filled, from_weather | (given.source != NOWHERE)

    def _from_weather(self, need: SeriesNeed) -> Bools:
        """The steps in which the series is not given, or a later forecast gives the weather."""
        if not need.alternative:
            return np.zeros(len(self.pieces), dtype=bool)
        given, weather = self._merged(need), [self._merged(each) for each in need.alternative]
        source = np.min([each.source for each in weather], axis=0)
        filled = np.all([each.filled for each in weather], axis=0)
        whole = self.pieces.whole_steps
        is_better = whole(filled) & ~whole(given.filled & (given.source >= source))
        is_all_there_is = whole(source != NOWHERE) & ~whole(given.source != NOWHERE)
        return is_better | is_all_there_is

    def _cell_problems(self, need: SeriesNeed, among: Bools) -> Iterator[Problem]:
        for source, rows in self._merged(need).cells(among):
            yield from cell_problems(need, self.forecasts[source], rows, self.site)
