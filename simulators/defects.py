"""Faults of a simulated device itself, as opposed to those of its connection."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

DefectKind = Literal[
    "trip",
    "derated",
    "stuck",
    "cold_battery",
    "reversed_sign",
    "grid_outage",
    "import_limit",
    "export_limit",
    "load_step",
    "reversed_meter",
    "misscaled_meter",
]
METER_DEFECTS: tuple[DefectKind, ...] = ("reversed_meter", "misscaled_meter")


@dataclass(frozen=True)
class Defect:
    kind: DefectKind
    flagged: bool = True
    """Whether a trip shows in the device's `fault`."""
    share: float = 0.5
    """What a derated device can still give, as a share of its rating."""
    limit_kw: float = 0.0
    """What the grid operator allows."""
    power_kw: float = 0.0
    """What a load step adds."""
    gain: float = 10.0
    """What a mis-scaled meter multiplies by."""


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
        self.derated_share = min((each.share for each in self._of("derated")), default=1.0)
        self.share = 0.0 if "trip" in self.kinds else self.derated_share
        self.import_limit_kw = min((d.limit_kw for d in self._of("import_limit")), default=math.inf)
        self.export_limit_kw = min((d.limit_kw for d in self._of("export_limit")), default=math.inf)
        self.load_step_kw = sum(each.power_kw for each in self._of("load_step"))
        sign = -1.0 if "reversed_meter" in self.kinds else 1.0
        self.meter_gain = sign * math.prod(each.gain for each in self._of("misscaled_meter"))

    def _of(self, kind: DefectKind) -> list[Defect]:
        return [each for each in self._present if each.kind == kind]
