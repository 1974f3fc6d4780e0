"""The by-pass converter, which passes the exchange with the grid, holds it or cuts it off."""

from __future__ import annotations

from collections.abc import Mapping

from ems.errors import InputError
from simulators.devices.base import Nameplate, PlantContext, Setpoint, Simulator
from simulators.devices.grid import Coupling, GridMeter, Mode


class BypassConverter(Simulator):
    possible_defects = ("stuck",)

    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        super().__init__(name, nameplate, context)
        rating_kw = nameplate["max_power_kw"]
        self._coupling = Coupling(rating_kw, held=Setpoint(0.0, -rating_kw, rating_kw))
        self.setpoints = {
            "power_setpoint_kw": self._coupling.held,
            "mode_setpoint": self._coupling.mode,
        }

    def connect(self, devices: Mapping[str, Simulator]) -> None:
        grid = devices[self.nameplate["grid"]]
        assert isinstance(grid, GridMeter)  # a site that names anything else does not load
        if grid.coupling != Coupling():
            cause = f"'{grid.name}' already passes through another converter"
            raise InputError(self.context.site.problem(("devices", self.name, "grid"), cause))
        grid.coupling = self._coupling
        self._grid = grid

    def setpoints_for(self, output_kw: float) -> dict[str, float]:
        return {"power_setpoint_kw": output_kw, "mode_setpoint": Mode.HOLDING}

    def measurements(self) -> dict[str, float]:
        mode = self._coupling.mode.value if self._grid.is_connected else Mode.ISLANDED
        return {"power_kw": self._grid.power_kw, "mode": mode}
