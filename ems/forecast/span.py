"""The merged forecasts over a planning horizon."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ems.data.series import Forecast, steps_from
from ems.data.timeline import local_text
from ems.devices.interface.planning import SeriesNeed
from ems.errors import Problem
from ems.forecast.checks import cell_problems
from ems.forecast.merging import NO_SOURCE, Intervals, Merged, merge, step_means
from ems.forecast.missing_series import coverage_text
from ems.forecast.notes import column_notes
from ems.forecast.tariffs import tariff_prices
from ems.model.arrays import Bools, Floats
from ems.site.schema import Site


def step_start(moment: datetime, site: Site) -> datetime:
    """The step's start. Steps follow the local clock, which may not be whole hours from UTC."""
    local = moment.astimezone(site.zone)
    past_hour = timedelta(
        minutes=local.minute, seconds=local.second, microseconds=local.microsecond
    )
    return moment - past_hour % site.planning.step


@dataclass(frozen=True)
class Span:
    site: Site
    forecasts: Sequence[Forecast]
    start: datetime
    intervals: Intervals
    index: pd.DatetimeIndex
    _by_name: dict[str, Merged] = field(default_factory=dict)

    @staticmethod
    def of(site: Site, forecasts: Sequence[Forecast], start: datetime, end: datetime) -> Span:
        step, first_step = site.planning.step, step_start(start, site)
        index = steps_from(first_step, step, math.ceil((end - first_step) / step))
        return Span(
            site, forecasts, start, Intervals.cut(start, end, first_step, step, forecasts), index
        )

    def until_data_stops(self, needs: Sequence[SeriesNeed]) -> Span:
        """The span cut off where the data ends. Empty cells with a value after them are no end."""
        stop = len(self.intervals)
        for need in needs:
            filled, has_row = self._presence(need)
            nothing_follows = ~np.logical_or.accumulate(filled[::-1])[::-1]
            stop = min([stop, *np.flatnonzero(nothing_follows | ~has_row)[:1]])
        if stop == len(self.intervals):
            return self
        end = step_start(self.intervals.moment(stop), self.site)
        # With not even one step of data, the first step is where to look for the cause.
        end = max(end, step_start(self.start, self.site) + self.site.planning.step)
        return Span.of(self.site, self.forecasts, self.start, end)

    def gaps(self, needs: Sequence[SeriesNeed]) -> list[Problem]:
        """A problem for the first time that no forecast covers, grouped by series."""
        names_by_gap: dict[tuple[int, int], dict[str, None]] = {}
        for need in needs:
            has_row = np.append(self._presence(need)[1], True)
            if not has_row.all():
                first = int(np.argmin(has_row))
                gap = first, first + int(np.argmax(has_row[first:]))
                names_by_gap.setdefault(gap, {})[need.name] = None
        problems = []
        for gap, names in names_by_gap.items():
            since, until = (local_text(self.intervals.moment(edge), self.site.zone) for edge in gap)
            cause = f"no forecast of {', '.join(names)} from {since} to {until}"
            problems.append(
                Problem(f"{cause}: {coverage_text(self.forecasts, self.site, self.start)}")
            )
        return problems

    def problems(self, need: SeriesNeed) -> Iterator[Problem]:
        is_derived = self._is_derived(need)
        yield from self._cell_problems(need, ~is_derived)
        for weather in need.alternative:
            yield from self._cell_problems(weather, is_derived)

    def notes(self, need: SeriesNeed) -> Iterator[str]:
        """Notes on what was assumed or interpolated in the cells that are used."""
        is_derived = self._is_derived(need)
        for each, among in ((need, ~is_derived), *((w, is_derived) for w in need.alternative)):
            merged = self._merged(each)
            interpolated = dict(merged.cells(among & merged.interpolated))
            for source, _ in merged.cells(among):
                forecast = self.forecasts[source]
                position = forecast.position(each.name)
                assert position is not None  # the cells come from this column
                yield from column_notes(
                    forecast, position, interpolated.get(source), self.site.zone
                )
                if each.name in self.site.tariffs:
                    yield f"{forecast.origin}: its {each.name} is used in place of the tariff"

    def table(self, needs: Sequence[SeriesNeed]) -> pd.DataFrame:
        columns = {need.name: self._means(need) for need in needs}
        for need in {need for need in needs if need.name in self.site.tariffs}:
            inputs = pd.DataFrame({e.name: self._means(e) for e in need.alternative}, self.index)
            if len(steps := np.unique(self.intervals.step_of[self._is_derived(need)])):
                prices = tariff_prices(self.site, need.name, inputs.iloc[steps])
                columns[need.name][steps] = prices
        for device in self.site.devices.values():
            for need in (
                need for need in device.series_needs() if need.alternative and need.name in columns
            ):
                weather = pd.DataFrame(
                    {w.name: self._means(w) for w in need.alternative}, self.index
                )
                steps = np.unique(self.intervals.step_of[self._is_derived(need)])
                if len(steps):
                    step, location = self.site.planning.step, self.site.location
                    derived = device.derive_series(weather.iloc[steps], step, location)
                    columns[need.name][steps] = derived.to_numpy()
        everywhere = np.ones(len(self.intervals), dtype=bool)
        for each in (weather for need in needs for weather in need.alternative):
            if self._merged(each).filled.all() and not any(self._cell_problems(each, everywhere)):
                columns.setdefault(each.name, self._means(each))
        return pd.DataFrame(columns, self.index)

    def derived_steps(self, need: SeriesNeed) -> Bools:
        """A mask of the steps in which the series is worked out from its inputs."""
        return np.asarray(np.bincount(self.intervals.step_of, self._is_derived(need)) > 0)

    def _merged(self, need: SeriesNeed) -> Merged:
        if need.name not in self._by_name:
            self._by_name[need.name] = merge(need.name, self.forecasts, self.intervals)
        return self._by_name[need.name]

    def _means(self, need: SeriesNeed) -> Floats:
        merged = self._merged(need)
        return step_means(need, merged, self.forecasts, self.intervals, self.site.location)

    def _presence(self, need: SeriesNeed) -> tuple[Bools, Bools]:
        """Masks of where the series or its inputs have a value, and where they have a row."""
        given, is_derived = self._merged(need), self._is_derived(need)
        weather_filled = np.all([self._merged(each).filled for each in need.alternative], axis=0)
        filled = np.where(is_derived, weather_filled, given.filled)
        return filled, is_derived | (given.source != NO_SOURCE)

    def _is_derived(self, need: SeriesNeed) -> Bools:
        """A mask of where the series is derived: it is not given, or a later forecast has inputs.

        The inputs are the weather for PV and wind, and the market price, if any, for a tariff.
        """
        given, weather = self._merged(need), [self._merged(each) for each in need.alternative]
        whole, is_given = self.intervals.whole_steps, given.filled & ~given.interpolated
        if not weather:
            has_tariff = need.name in self.site.tariffs
            return ~whole(is_given) if has_tariff else np.zeros(len(self.intervals), dtype=bool)
        source = np.min([each.source for each in weather], axis=0)
        filled = np.all([each.filled for each in weather], axis=0)
        is_better = whole(filled) & ~whole(is_given & (given.source >= source))
        has_only_inputs = whole(source != NO_SOURCE) & ~whole(given.source != NO_SOURCE)
        return is_better | has_only_inputs

    def _cell_problems(self, need: SeriesNeed, among: Bools) -> Iterator[Problem]:
        for source, rows in self._merged(need).cells(among):
            yield from cell_problems(need, self.forecasts[source], rows, self.site, may_fill=True)
