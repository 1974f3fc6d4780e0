"""The time limit of a solve."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Deadline:
    at: float = math.inf

    @staticmethod
    def after(seconds: float) -> Deadline:
        return Deadline(time.perf_counter() + seconds)

    @property
    def seconds_left(self) -> float:
        return max(self.at - time.perf_counter(), 0.0)

    @property
    def has_passed(self) -> bool:
        return self.seconds_left == 0

    def share(self, fraction: float) -> Deadline:
        """An earlier deadline, which leaves the rest of the time for other work."""
        return Deadline.after(self.seconds_left * fraction)


class OutOfTime(Exception):
    """A solver reached the deadline without a solution."""
