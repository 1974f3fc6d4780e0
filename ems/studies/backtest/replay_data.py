"""From a user's files to the table that is replayed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from ems.daemon.schedule import local_moment
from ems.data.series import Forecast
from ems.data.timeline import YEARS
from ems.errors import InputError, Problem
from ems.forecast.learning import HISTORY
from ems.forecast.missing_series import coverage_text
from ems.forecast.prepare import prepare, series_needed
from ems.model.arrays import Floats
from ems.planning.outlook import PAST_LENGTH
from ems.site.schema import Site
from ems.studies.backtest.side_series import archived_forecasts, temperatures

_DAY, _MINUTE = timedelta(days=1), timedelta(minutes=1)
_LONGEST_CYCLE = timedelta(minutes=15)
_READ_AT_ONCE = timedelta(days=100)  # of minutes, that is within what one table may hold
LOOKS_AHEAD = timedelta(days=3)
"""No plan reaches further than this."""


def midnight(site: Site, moment: datetime, days_later: int = 0) -> datetime:
    return local_moment(moment.astimezone(site.zone).date() + days_later * _DAY, time(), site.zone)


def measured_series(site: Site) -> list[str]:
    """The series that the site's meters can observe, and that are therefore learnt."""
    reading = {"power_kw": 0.0, "available_kw": 0.0}
    return list({name: 0 for each in site.devices.values() for name in each.observed(reading)})


@dataclass(frozen=True, eq=False)
class History:
    site: Site
    table: pd.DataFrame
    """Every series by step, without a gap from `start` to `end`, and some rows on either side."""
    start: datetime
    end: datetime
    notes: tuple[str, ...] = ()
    """What the reader filled in or assumed."""
    archived: pd.DataFrame | None = None
    """Forecasts as they were issued a day ahead, by step, of series or of the weather."""
    fine: pd.DataFrame | None = None
    """The series from `start` to `end` at a shorter interval, where the files have one."""

    @staticmethod
    def read(
        site: Site,
        files: Sequence[Forecast],
        first: date | None = None,
        last: date | None = None,
        forecasts: Sequence[Forecast] = (),
    ) -> History:
        for flag, day in (("--from", first), ("--to", last)):
            if day and day.year not in YEARS:
                raise InputError(Problem(f"the year {day.year} cannot be right", place=flag))
        if first and last and last < first:
            raise InputError(Problem(f"{last} is before --from {first}", place="--to"))
        if all(each.date_mapping for each in files) and not (first and last):
            raise InputError("every file given fits any date: say which with --from and --to")
        start = local_moment(first, time(), site.zone) if first else None
        end = local_moment(last + _DAY, time(), site.zone) if last else None
        notes: list[str] = []
        replayed = prepare(site, files, start=start, end=end, report=notes.append)
        start = replayed.index[0].to_pydatetime()
        end = replayed.index[-1].to_pydatetime() + site.planning.step
        assert start and end
        if (fine := _fine(site, files, start, end)) is not None:
            # Power from the weather depends on the interval, and the plant has only one truth.
            means = fine.to_numpy().reshape(len(replayed), -1, fine.shape[1]).mean(axis=1)
            replayed = pd.DataFrame(means, replayed.index, fine.columns)
        # The days to learn from need no prices.
        measured = measured_series(site)
        others = [name for name in _needed(site) if name not in measured]
        fallback_layers = [
            Forecast(replayed[others].iloc[:1].set_axis([start - HISTORY]), HISTORY, "the past")
        ]
        earlier = _usable(site, files, start - HISTORY, start, fallback_layers)
        later = _usable(site, files, end, end + LOOKS_AHEAD)
        table = pd.concat([*(each[measured] for each in earlier), replayed, *later])
        # What is not learnt is guessed from the recent weeks, also on the first day.
        for part in _usable(site, files, start - PAST_LENGTH, start):
            table = table.combine_first(part[others])
        span = start - HISTORY, end + LOOKS_AHEAD
        air = temperatures(site, files, *span).drop(columns=_needed(site), errors="ignore")
        table = table[_needed(site)].join(air)
        archived = archived_forecasts(site, forecasts, *span) if forecasts else None
        if archived is not None and archived.loc[start : end - site.planning.step].isna().all(
            axis=None
        ):
            cause = f"has no value for the days replayed: {coverage_text(forecasts, site, start)}"
            raise InputError(Problem(cause, place="--forecast"))
        return History(site, table, start, end, tuple(dict.fromkeys(notes)), archived, fine)

    @cached_property
    def interval(self) -> timedelta:
        """How long the plant's conditions hold still."""
        if self.fine is None:
            return self.site.planning.step
        interval: timedelta = (self.fine.index[1] - self.fine.index[0]).to_pytimedelta()
        return interval

    @property
    def cycle(self) -> timedelta:
        """Of control. While the data holds still, a cycle a second would find nothing new."""
        return self.interval / math.ceil(self.interval / _LONGEST_CYCLE)

    def midnights(self) -> list[datetime]:
        """The edges of its days, of which the first and the last may be parts."""
        edges = [self.start]
        while edges[-1] < self.end:
            edges.append(min(midnight(self.site, edges[-1], 1), self.end))
        return edges

    def between(self, start: datetime, end: datetime) -> pd.DataFrame:
        """The steps that begin in that time."""
        first, last = self.table.index.searchsorted([start, end])
        return self.table.iloc[first:last]

    def complete(self, start: datetime, end: datetime) -> pd.DataFrame:
        """Those of these steps in which every series that the site needs is known."""
        return self.between(start, end)[_needed(self.site)].dropna()

    def replayed(self, start: datetime, end: datetime) -> pd.DataFrame:
        """What the plant meets. The last step also holds at its end, when the meters are read."""
        rows = self.table if self.fine is None else self.fine
        edges = min(start, self.end - self.interval), min(end, self.end)
        return rows.iloc[slice(*rows.index.searchsorted(edges))]

    def unmeasured_at(self, now: datetime) -> dict[str, float]:
        """The present prices, limits and other series that no meter of the site shows."""
        names, rows = self._unmeasured
        return dict(zip(names, rows[(now - self.start) // self.interval].tolist(), strict=True))

    @cached_property
    def _unmeasured(self) -> tuple[list[str], Floats]:
        names = [name for name in _needed(self.site) if name not in measured_series(self.site)]
        return names, self.replayed(self.start, self.end)[names].to_numpy(dtype=float)


def profile(rows: pd.DataFrame, setting: float | str) -> Floats:
    """A setting that is a number or the name of a series, in each of the rows."""
    if isinstance(setting, str):
        return rows[setting].to_numpy(dtype=float)
    return np.full(len(rows), setting, dtype=float)


def _needed(site: Site) -> list[str]:
    return list({need.name: 0 for need in series_needed(site)})


def _fine(
    site: Site, files: Sequence[Forecast], start: datetime, end: datetime
) -> pd.DataFrame | None:
    """At the longest interval, of whole minutes, within which no file that is used changes."""
    step, needs = site.planning.step, series_needed(site)
    names = [each.name for need in needs for each in (need, *need.alternative)]
    minutes = [
        max(each.step // _MINUTE, 1)
        for each in files
        if each.step < step and (each.date_mapping or (each.start < end and start < each.end))
        if any(each.position(name) is not None for name in names)
    ]
    if not minutes:
        return None
    interval = math.gcd(step // _MINUTE, *minutes) * _MINUTE
    if interval == step:
        return None
    site = site.model_copy(update={"planning": site.planning.model_copy(update={"step": interval})})
    edges = [*(start + n * _READ_AT_ONCE for n in range(-((start - end) // _READ_AT_ONCE))), end]
    parts = [prepare(site, files, start=first, end=last) for first, last in pairwise(edges)]
    return pd.concat(parts)[_needed(site)]


def _usable(
    site: Site,
    files: Sequence[Forecast],
    start: datetime,
    end: datetime,
    fallback_layers: Sequence[Forecast] = (),
) -> list[pd.DataFrame]:
    """The good parts of a time that is not replayed, where a gap is no reason to refuse."""
    try:
        return [prepare(site, [*fallback_layers, *files], start=start, end=end)]
    except InputError:
        edges = [edge for each in files for edge in (each.start, each.end)]
    # Cut where a file begins or ends, or else in the middle, down to single days.
    cuts = [edge - (edge - start) % site.planning.step for edge in edges]
    if any(each.date_mapping or (each.start < end and start < each.end) for each in files):
        cuts.append(start + (end - start).days // 2 * _DAY)
    if not (cuts := [cut for cut in cuts if start < cut < end]):
        return []
    halves = (start, cuts[0]), (cuts[0], end)
    return [part for half in halves for part in _usable(site, files, *half, fallback_layers)]
