"""Generation that is known only by its forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

from ems.devices.interface.points import Quantity
from ems.devices.interface.terms import Reference
from ems.devices.parts.renewable import RENEWABLE_QUANTITIES, Renewable


class Source(Renewable):
    """Forecast power on a bus of any carrier: solar collectors, Stirling dishes, waste heat."""

    kind: Literal["source"]

    quantities: ClassVar[Mapping[str, Quantity]] = RENEWABLE_QUANTITIES

    def references(self) -> Sequence[Reference]:
        return [Reference("bus", "buses", self.bus)]
