"""A site's past day-ahead forecasts, beside what was then measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from ems.forecast.learning.days import DAY, Days
from ems.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class TrackRecord:
    days: Days
    """They end with yesterday."""
    measured: Mapping[str, Floats]
    """By series, a table of those days with NaN where nothing is known."""
    expected: Mapping[str, Floats]
    external: frozenset[str] = frozenset()
    """The series that an outside source forecasts. Only the present reading corrects those."""

    @property
    def today(self) -> date:
        return self.days.first + self.days.count * DAY

    def with_external(self, tables: Mapping[str, Floats]) -> TrackRecord:
        """With the forecasts of outside sources in place of its own, wherever there were any."""
        expected = dict(self.expected)
        for name, table in tables.items():
            expected[name] = np.where(np.isnan(table), expected[name], table)
        return TrackRecord(self.days, self.measured, expected, frozenset(tables))
