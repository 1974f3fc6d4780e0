"""The converter between the site and the grid. It adds no equations: it acts out the grid's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import ClassVar, Literal

from ems.devices.interface.device import Device
from ems.devices.interface.planning import Scope
from ems.devices.interface.points import Quantity
from ems.devices.interface.terms import Reference, Values
from ems.settings import Positive

_MODES = "0 passes any exchange, 1 holds the setpoint, 2 islands the site"


class Mode(IntEnum):
    PASSING = 0
    HOLDING = 1
    ISLANDED = 2


class BypassConverter(Device):
    """A converter that can fix the exchange with the grid, or open the connection."""

    kind: Literal["bypass_converter"]
    grid: str
    """The grid device whose exchange passes through it."""
    max_power_kw: Positive
    """Rating. Keep the grid device's limits within it."""
    hold_exchange: bool = False
    """Hold the exchange at the planned value, so that the site takes up forecast errors itself."""

    quantities: ClassVar[Mapping[str, Quantity]] = {
        "power_kw": Quantity("Positive when importing"),
        "mode": Quantity(_MODES),
        "power_setpoint_kw": Quantity("Exchange to hold, positive to import", "setpoint"),
        "mode_setpoint": Quantity(_MODES, "setpoint", required=True),
    }

    def references(self) -> Sequence[Reference]:
        return [Reference("grid", "devices", self.grid, "grid")]

    def write_equations(self, scope: Scope) -> None:
        pass

    def pinned_devices(self) -> Sequence[str]:
        return [self.grid] if self.hold_exchange else []

    def setpoints(self, name: str, planned: Values) -> Values:
        mode = Mode.HOLDING if self.hold_exchange else Mode.PASSING
        if not planned[f"{self.grid}.connected"]:
            mode = Mode.ISLANDED
        exchange_kw = planned[f"{self.grid}.import_kw"] - planned[f"{self.grid}.export_kw"]
        return {"power_setpoint_kw": exchange_kw * self.hold_exchange, "mode_setpoint": float(mode)}

    def safe_setpoints(self) -> Values:
        return {"power_setpoint_kw": 0.0, "mode_setpoint": float(Mode.PASSING)}

    def is_open(self, measured: Values) -> bool:
        return measured.get("mode", measured.get("mode_setpoint")) == Mode.ISLANDED

    def setpoint_limits(self) -> Mapping[str, tuple[float, float]]:
        return {
            "power_setpoint_kw": (-self.max_power_kw, self.max_power_kw),
            "mode_setpoint": (float(min(Mode)), float(max(Mode))),
        }

    def needed_points(self) -> Mapping[str, str]:
        return (
            {"power_setpoint_kw": "which hold_exchange = true needs"} if self.hold_exchange else {}
        )

    def describe(self, measured: Values) -> str:
        return next((mode.name.lower() for mode in Mode if mode == measured.get("mode")), "")
