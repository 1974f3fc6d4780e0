"""A device's output fixed or capped for a time window, by an operator or by a fault."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ems.times.windows import DatedWindow


@dataclass(frozen=True)
class OutputRestriction:
    device: str
    kw: float
    """On its `OutputRange`. At 0 it is out of service, whatever its minimum times say."""
    start: datetime
    end: datetime
    is_cap: bool = False
    """Whether `kw` is an upper limit instead of a fixed output."""

    @property
    def window(self) -> DatedWindow:
        return DatedWindow(self.start, self.end)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"start": self.start.isoformat(), "end": self.end.isoformat()}

    @staticmethod
    def from_json(stored: dict[str, Any]) -> OutputRestriction:
        start, end = (datetime.fromisoformat(stored[key]) for key in ("start", "end"))
        return OutputRestriction(
            stored["device"], stored["kw"], start, end, stored.get("is_cap", False)
        )
