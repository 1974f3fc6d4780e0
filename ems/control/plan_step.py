"""A plan as control sees it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import pandas as pd

from ems.control.timetable import Timetable
from ems.devices.interface.terms import Values
from ems.site.buses import Bus

CLOCK_TOLERANCE = timedelta(minutes=1)
"""A clock that is set back by less than this has merely been corrected."""


@dataclass(frozen=True)
class PlanStep:
    """What a plan says of one moment."""

    plan_id: int
    planned: Values
    series: Values
    peaks_kw: Values
    """By bus: the plan's peak demands of its carrier, added up."""
    held: frozenset[str] = frozenset()
    """The devices that it was not free to use."""


class PlanTimetable:
    """A plan's schedule and forecast, ready to be asked for any moment."""

    def __init__(
        self,
        plan_id: int,
        schedule: pd.DataFrame,
        forecast: pd.DataFrame,
        end: datetime,
        buses: Mapping[str, Bus],
        held: Iterable[str] = (),
    ) -> None:
        self.plan_id, self._held = plan_id, frozenset(held)
        self.steps, self.forecast = Timetable(schedule, end), Timetable(forecast, end)
        self._start: datetime = schedule.index[0]
        by_carrier: dict[str, float] = defaultdict(float)
        for name, bus in buses.items():
            if f"{name}.demand_kw" in schedule:
                by_carrier[bus.carrier] += float(schedule[f"{name}.demand_kw"].max())
        self._peaks_kw = {name: by_carrier[bus.carrier] for name, bus in buses.items()}

    def at(self, now: datetime) -> PlanStep | None:
        # A small correction of the clock just after planning must not stop the engines.
        if 0 < self._start.timestamp() - now.timestamp() <= CLOCK_TOLERANCE.total_seconds():
            now = self._start
        if (planned := self.steps.row_at(now)) is None:
            return None
        series = self.forecast.row_at(now) or {}
        return PlanStep(self.plan_id, planned, series, self._peaks_kw, self._held)
