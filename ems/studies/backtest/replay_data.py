"""From a user's files to the table that is replayed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import pandas as pd

from ems.daemon.schedule import local_moment
from ems.data.series import Forecast
from ems.data.timeline import YEARS
from ems.errors import InputError, Problem
from ems.forecast.learning import HISTORY
from ems.forecast.prepare import prepare, series_needed
from ems.planning.outlook import PAST_LENGTH
from ems.site.schema import Site

_DAY = timedelta(days=1)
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

    @staticmethod
    def read(
        site: Site, files: Sequence[Forecast], first: date | None = None, last: date | None = None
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
        return History(site, table[_needed(site)], start, end, tuple(dict.fromkeys(notes)))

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

    def replayed(self, start: datetime, end: datetime) -> pd.DataFrame:
        """What the plant meets. The last step also holds at its end, when the meters are read."""
        return self.between(min(start, self.end - self.site.planning.step), min(end, self.end))


def _needed(site: Site) -> list[str]:
    return list({need.name: 0 for need in series_needed(site)})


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
