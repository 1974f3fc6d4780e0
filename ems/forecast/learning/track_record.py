"""A site's past day-ahead forecasts, beside what was then measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from ems.forecast.learning.days import DAY, Days
from ems.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class TrackRecord:
    days: Days
    """They end with yesterday."""
    measured: Mapping[str, Floats]
    """By series, a table of those days with NaN where nothing is known."""
    expected: Mapping[str, Floats]

    @property
    def today(self) -> date:
        return self.days.first + self.days.count * DAY
