"""The planning horizon: the time steps of a plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from ems.model.arrays import Bools, Floats, Ints
from ems.times.windows import Window


@dataclass(frozen=True)
class Horizon:
    """Steps between `edges`, in the site's time zone. A replan's first step may be short."""

    edges: tuple[datetime, ...]
    step: timedelta

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def edge_seconds(self) -> Floats:
        """Unix time of each step's start, and of the last one's end."""
        return np.array([edge.timestamp() for edge in self.edges])

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edge_seconds) / 3600

    @cached_property
    def days(self) -> Ints:
        """Each step's local date, as an ordinal."""
        return np.array([edge.toordinal() for edge in self.edges[:-1]])

    def within(self, windows: Sequence[Window]) -> Bools:
        """A mask of the steps that overlap any of the windows."""
        steps = zip(self.edges, self.edges[1:], strict=False)
        return np.array([any(each.overlaps(*step) for each in windows) for step in steps])
