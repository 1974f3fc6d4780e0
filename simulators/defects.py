"""What can be wrong with a simulated device itself, as opposed to its connection."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

DefectKind = Literal["trip", "derated", "stuck", "cold_battery", "reversed_sign", "grid_outage"]


@dataclass(frozen=True)
class Defect:
    kind: DefectKind
    flagged: bool = True
    """Whether a trip shows in the device's `fault`."""
    share: float = 0.5
    """What a derated device can still give, as a share of its rating."""


class Defects:
    """Those that a device has now. They may overlap."""

    def __init__(self) -> None:
        self._present: list[Defect] = []
        self._sum_up()

    def add(self, defect: Defect) -> None:
        self._present.append(defect)
        self._sum_up()

    def remove(self, defect: Defect) -> None:
        self._present.remove(defect)
        self._sum_up()

    def _sum_up(self) -> None:
        self.kinds: set[DefectKind] = {each.kind for each in self._present}
        self.is_flagged = any(each.kind == "trip" and each.flagged for each in self._present)
        shares = [each.share for each in self._present if each.kind == "derated"]
        self.share = 0.0 if "trip" in self.kinds else min(shares, default=1.0)
