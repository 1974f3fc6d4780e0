"""The profile that programmable loads and wind emulators act out."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ems.control.timetable import Timetable
from ems.daemon.active_plan import ActivePlan
from ems.data.reader import read_forecast
from ems.data.series import Forecast
from ems.devices.interface.planning import SeriesNeed
from ems.errors import InputError, Problem
from ems.forecast.checks import cell_problems
from ems.site.operation import PlaybackSettings
from ems.site.schema import Site

_REPEATED_AHEAD = timedelta(days=2)


class Playback:
    """A profile is read once, so that a mistake in it keeps the daemon from starting."""

    def __init__(self, site: Site, settings: PlaybackSettings, writable: Collection[str]) -> None:
        self._zone = site.zone
        self._daily: Forecast | None = None
        self._table: Timetable | None = None
        if not (playable := list(_playable_series(site, writable))):
            cause = "needs a programmable load or a wind emulator that follows a series"
            raise InputError(site.problem(("playback",), f"{cause}, and its setpoint as a point"))
        if settings.profile:
            profile = _read_profile(settings.profile, site, playable)
            if settings.repeat_daily:
                self._daily = profile
                self.timetable(profile.start, None)  # refuses less than a day
            else:
                self._table = Timetable(profile.values, profile.end)

    def timetable(self, now: datetime, active: ActivePlan | None) -> Timetable | None:
        if self._daily and (self._table is None or self._table.row_at(now) is None):
            days = self._daily.repeated_daily(now, now + _REPEATED_AHEAD, self._zone)
            self._table = Timetable(days.values, days.end)
        return self._table or (active.timetable.forecast if active else None)


def _playable_series(site: Site, writable: Collection[str]) -> Iterator[SeriesNeed]:
    for name, device in site.devices.items():
        for need in device.series_needs():
            for series in (need, *need.alternative):
                if any(f"{name}.{each}" in writable for each in device.playback({series.name: 0})):
                    yield series


def _read_profile(path: Path, site: Site, playable: list[SeriesNeed]) -> Forecast:
    """The columns that are played, under the site's names for them."""
    source = read_forecast(path, site.zone)
    found = {need: at for need in playable if (at := source.position(need.name)) is not None}
    if not found:
        names = ", ".join(need.name for need in playable)
        raise InputError(Problem(f"has none of the columns that can be played: {names}", path))
    every_row = np.arange(len(source.values))
    if problems := [
        each for need in found for each in cell_problems(need, source, every_row, site)
    ]:
        raise InputError(*problems)
    columns = {need.name: at for need, at in found.items()}
    frame = source.values.iloc[:, list(columns.values())].set_axis(list(columns), axis=1)
    return Forecast(frame, source.step, source.origin)
