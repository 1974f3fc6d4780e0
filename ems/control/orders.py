"""What operators have asked for that outlasts the asking."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal

OrderKind = Literal["pause", "override", "maintenance", "island", "strategy"]


@dataclass(frozen=True)
class Order:
    id: int
    kind: OrderKind
    start: datetime
    end: datetime | None = None
    """Only a pause and a strategy may have none."""
    subject: str = ""
    """The device of an override or of maintenance, or a strategy's name: empty for none."""
    kw: float = 0.0
    """An override's number on the device's `OutputRange`."""
    safe_state: bool = False
    """A pause leaves each device in its safe state, and not at its setpoints."""
    who: str = ""
    note: str = ""

    def holds_at(self, now: datetime) -> bool:
        return self.start <= now and not self.is_over(now)

    def moved_with_clock(self, step: timedelta) -> Order:
        """A window may have been given by its end, so it is never shortened by the clock."""
        is_window = self.kind in ("maintenance", "island")
        later = max(step, timedelta(0)) if is_window else step
        return replace(self, start=self.start + step, end=self.end and self.end + later)

    def is_over(self, now: datetime) -> bool:
        return self.end is not None and self.end <= now


def in_force(orders: Sequence[Order], kind: OrderKind, now: datetime) -> Order | None:
    """The latest of its kind. A pause does not lapse because the clock is set back."""
    fitting = (each for each in reversed(orders) if each.kind == kind and not each.is_over(now))
    return next((each for each in fitting if kind != "island" or each.start <= now), None)
