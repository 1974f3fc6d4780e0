"""What stands in for a forecast, series by series and step by step. Values in, values out."""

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
from ems.forecast.sources.learned import LearnedForecast
from ems.forecast.sources.required_series import RequiredSeries
from ems.forecast.sources.time_grid import TimeGrid, as_forecast
from ems.site.schema import Site

Using = Literal["last_known", "learned", "earlier_days"]
WORDS: dict[Using, str] = {
    "last_known": "the last known forecast",
    "learned": "a forecast learnt from the measurements",
    "earlier_days": "the values of an earlier day",
}


class NothingKnownError(EmsError):
    """A series has neither a forecast for the present step nor anything to stand in for one."""


@dataclass(frozen=True)
class Fallback:
    series: str
    using: Using
    start: datetime
    end: datetime


@dataclass(frozen=True)
class CompletedForecast:
    """The table that a plan is made from, and what is to be said about it."""

    table: pd.DataFrame
    fallbacks: list[Fallback]
    notes: list[str]


def fallback_layers(
    site: Site, wanted: RequiredSeries, grid: TimeGrid, known: pd.DataFrame, learnt: LearnedForecast
) -> list[tuple[Using, pd.DataFrame]]:
    """The best first. Under a day of measurements tells less than yesterday's forecast does."""
    guessed = grid.table(learnt.forecasts, wanted.measured.values())
    return [
        ("last_known", known),
        ("learned", guessed[[name for name in guessed.columns if name in learnt.seasoned]]),
        ("earlier_days", as_on_earlier_days(known, grid.index, site.zone)),
        ("learned", guessed),
    ]


def complete_forecast(
    site: Site,
    wanted: RequiredSeries,
    grid: TimeGrid,
    forecasts: Sequence[Forecast],
    given: pd.DataFrame,
    layers: Sequence[tuple[Using, pd.DataFrame]],
) -> CompletedForecast:
    """`given` is the table of `forecasts`. The outlook ends where nothing can stand in.

    Raises NothingKnownError if that is so from the first step on.
    """
    table, fallbacks = given.copy(), list[Fallback]()
    for using, layer in layers:
        offer = layer.reindex(index=grid.index, columns=given.columns).astype(float)
        for need in wanted.usable:  # the site may have changed since
            offer[need.name] = offer[need.name].clip(need.lowest, need.highest)
        taken = _taken(wanted, table, offer)
        table = table.mask(taken, offer)
        fallbacks += [
            Fallback(str(name), using, *(grid.first_step + at * grid.step for at in run))
            for name in taken.columns
            for run in runs(taken[name].to_numpy())
        ]
    if names := wanted.lacking_at_first(table):
        raise NothingKnownError(
            f"no source gives {', '.join(names)} for the present, and nothing known can stand in"
        )
    lacking = np.flatnonzero(wanted.lacks_any(table))
    end = grid.first_step + int(lacking[0]) * grid.step if len(lacking) else grid.end
    # Beneath the sources, and only where they say nothing.
    beneath = as_forecast(table.where(given.isna()), grid.step, "the fallback") if fallbacks else ()
    notes: list[str] = []
    prepared = prepare(site, [*beneath, *forecasts], start=grid.start, end=end, report=notes.append)
    return CompletedForecast(prepared, [each for each in fallbacks if each.start < end], notes)


def _taken(wanted: RequiredSeries, table: pd.DataFrame, offer: pd.DataFrame) -> pd.DataFrame:
    """The cells of the offer that make a lacking series whole: its own, or else its inputs."""
    is_offered = offer.notna() & table.isna()
    taken = {name: np.zeros(len(table), dtype=bool) for name in table.columns}
    together = table.fillna(offer)
    for name in wanted.needed:
        mended = wanted.lacks(table, name) & ~wanted.lacks(together, name)
        is_direct = is_offered[name].to_numpy()
        taken[name] |= mended & is_direct
        for each in wanted.inputs.get(name, ()):
            taken[each] |= mended & ~is_direct & is_offered[each].to_numpy()
    return pd.DataFrame(taken, table.index)


def as_on_earlier_days(known: pd.DataFrame, index: pd.DatetimeIndex, zone: tzinfo) -> pd.DataFrame:
    """`known` at these steps; where it has no value, its latest earlier one at that local time."""
    if known.empty:
        return known.reindex(index)
    table = known.reindex(pd.DatetimeIndex(known.index).union(index))
    local = pd.DatetimeIndex(table.index).tz_convert(zone)
    filled = table.groupby((local.hour * 60 + local.minute).to_numpy()).ffill()
    # The day of the spring change lacks an hour, and may be the only one known.
    an_hour = max(int((table.index < table.index[0] + pd.Timedelta(hours=1)).sum()), 1)
    has_later_value = filled.bfill(limit=an_hour).notna()
    return filled.fillna(filled.ffill(limit=an_hour).where(has_later_value)).reindex(index)
