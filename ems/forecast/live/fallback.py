"""Fills missing forecast values from fallbacks, by series and step. No input or output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Literal

import numpy as np
import pandas as pd

from ems.data.gaps import runs
from ems.data.series import Forecast
from ems.errors import EmsError
from ems.forecast.prepare import prepare
from ems.forecast.required_series import RequiredSeries
from ems.forecast.sources.learned import LearnedForecast
from ems.forecast.time_grid import TimeGrid, as_forecast
from ems.site.schema import Site

FallbackKind = Literal["last_known", "learned", "earlier_days"]
FALLBACK_DESCRIPTIONS: dict[FallbackKind, str] = {
    "last_known": "the last known forecast",
    "learned": "a forecast learnt from the measurements",
    "earlier_days": "the values of an earlier day",
}


class NoForecastError(EmsError):
    """A series has neither a forecast nor a fallback for the present step."""


@dataclass(frozen=True)
class Fallback:
    series: str
    using: FallbackKind
    start: datetime
    end: datetime


@dataclass(frozen=True)
class CompletedForecast:
    """The table that a plan is made from, with the fallbacks used and the notes."""

    table: pd.DataFrame
    fallbacks: list[Fallback]
    notes: list[str]


def fallback_layers(
    site: Site,
    required: RequiredSeries,
    grid: TimeGrid,
    known: pd.DataFrame,
    learned: LearnedForecast,
) -> list[tuple[FallbackKind, pd.DataFrame]]:
    """The fallbacks, best first. Less than a day of history ranks below yesterday's forecast."""
    predicted = grid.table(learned.forecasts, required.measured.values())
    return [
        ("last_known", known),
        (
            "learned",
            predicted[[name for name in predicted.columns if name in learned.has_full_day]],
        ),
        ("earlier_days", as_on_earlier_days(known, grid.index, site.zone)),
        ("learned", predicted),
    ]


def complete_forecast(
    site: Site,
    required: RequiredSeries,
    grid: TimeGrid,
    forecasts: Sequence[Forecast],
    given: pd.DataFrame,
    layers: Sequence[tuple[FallbackKind, pd.DataFrame]],
) -> CompletedForecast:
    """Fill the gaps in `given`, the table of `forecasts`, from the fallback layers.

    The forecast ends where no fallback has a value. Raises NoForecastError if that is the first
    step.
    """
    table, fallbacks = given.copy(), list[Fallback]()
    for using, layer in layers:
        candidate = layer.reindex(index=grid.index, columns=given.columns).astype(float)
        for need in required.usable:  # the site may have changed since
            candidate[need.name] = candidate[need.name].clip(need.lowest, need.highest)
        to_fill = _cells_to_fill(required, table, candidate)
        table = table.mask(to_fill, candidate)
        fallbacks += [
            Fallback(str(name), using, *(grid.first_step + at * grid.step for at in run))
            for name in to_fill.columns
            for run in runs(to_fill[name].to_numpy())
        ]
    if names := required.lacking_in_first_step(table):
        raise NoForecastError(
            f"no source gives {', '.join(names)} for the present, and nothing known can stand in"
        )
    lacking = np.flatnonzero(required.lacks_any(table))
    end = grid.first_step + int(lacking[0]) * grid.step if len(lacking) else grid.end
    # The fallbacks rank below the sources, and only fill their gaps.
    from_fallbacks = (
        as_forecast(table.where(given.isna()), grid.step, "the fallback") if fallbacks else ()
    )
    notes: list[str] = []
    prepared = prepare(
        site, [*from_fallbacks, *forecasts], start=grid.start, end=end, report=notes.append
    )
    return CompletedForecast(prepared, [each for each in fallbacks if each.start < end], notes)


def _cells_to_fill(
    required: RequiredSeries, table: pd.DataFrame, candidate: pd.DataFrame
) -> pd.DataFrame:
    """The candidate's cells that complete a missing series: its own, or else its inputs."""
    is_available = candidate.notna() & table.isna()
    to_fill = {name: np.zeros(len(table), dtype=bool) for name in table.columns}
    together = table.fillna(candidate)
    for name in required.needed:
        completed = required.lacks(table, name) & ~required.lacks(together, name)
        is_direct = is_available[name].to_numpy()
        to_fill[name] |= completed & is_direct
        for each in required.inputs.get(name, ()):
            to_fill[each] |= completed & ~is_direct & is_available[each].to_numpy()
    return pd.DataFrame(to_fill, table.index)


def as_on_earlier_days(known: pd.DataFrame, index: pd.DatetimeIndex, zone: tzinfo) -> pd.DataFrame:
    """`known` at these steps, with gaps filled from the same local time on earlier days."""
    if known.empty:
        return known.reindex(index)
    table = known.reindex(pd.DatetimeIndex(known.index).union(index))
    local = pd.DatetimeIndex(table.index).tz_convert(zone)
    filled = table.groupby((local.hour * 60 + local.minute).to_numpy()).ffill()
    # The day of the spring change lacks an hour, and may be the only one known.
    an_hour = max(int((table.index < table.index[0] + pd.Timedelta(hours=1)).sum()), 1)
    has_later_value = filled.bfill(limit=an_hour).notna()
    return filled.fillna(filled.ffill(limit=an_hour).where(has_later_value)).reindex(index)
