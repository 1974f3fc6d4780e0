"""A tank of heat or of ice (Li and Xu, Eq. 4). Its equations are those of any store."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

from ems.devices.interface.points import Quantity
from ems.devices.interface.terms import Reference
from ems.devices.parts.storage import STORAGE_QUANTITIES, Storage


class ThermalStore(Storage):
    """A store on a heat or cooling bus."""

    kind: Literal["thermal_store"]

    quantities: ClassVar[Mapping[str, Quantity]] = STORAGE_QUANTITIES
    has_own_control: ClassVar[bool] = True

    def references(self) -> Sequence[Reference]:
        return [Reference("bus", "buses", self.bus, "heat or cooling")]
