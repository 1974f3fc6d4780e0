"""What batteries and tanks share: a content between two limits, and losses in, out and at rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import ClassVar

from simulators.defects import DefectKind
from simulators.devices.base import Nameplate, PlantContext, Setpoint, Simulator
from simulators.devices.curves import efficiency_curve

_POWER_SHARE_AT_THE_END = 0.2
_TAPER_STEP_S = 5.0
_EMPTY_KWH = 1e-6


class Storage(Simulator):
    possible_defects: ClassVar[tuple[DefectKind, ...]] = ("trip", "derated", "stuck")

    def __init__(
        self, name: str, nameplate: Nameplate, context: PlantContext, taper_share: float = 0
    ) -> None:
        super().__init__(name, nameplate, context)
        self._energy_kwh: float = nameplate["initial_energy_kwh"]
        self._capacity_kwh: float = nameplate["capacity_kwh"] * nameplate["capacity_factor"]
        self._empty_kwh: float = nameplate["min_energy_kwh"]
        self._full_kwh: float = nameplate["max_energy_kwh"] or self._capacity_kwh
        self._taper_kwh = taper_share * self._capacity_kwh
        self._max_in_kw: float = nameplate["max_charge_kw"]
        self._max_out_kw: float = nameplate["max_discharge_kw"]
        self._efficiency_in = efficiency_curve(nameplate["charge_efficiency"], self._max_in_kw)
        self._efficiency_out = efficiency_curve(nameplate["discharge_efficiency"], self._max_out_kw)
        self._kept_per_h: float = 1 - nameplate["self_discharge_per_h"]
        self._last_kw = 0.0
        self.setpoint = Setpoint(0.0, -self._max_in_kw, self._max_out_kw)
        self.setpoints = {"power_setpoint_kw": self.setpoint}

    def begin(self) -> float:
        power_kw = self._last_kw or self.setpoint.value
        left_kwh = self._stock_kwh if power_kw > 0 else self._room_kwh
        is_tapering = _EMPTY_KWH < left_kwh < self._taper_kwh + abs(power_kw) / 60
        return _TAPER_STEP_S if power_kw and is_tapering else math.inf

    def range_kw(self, seconds: float) -> tuple[float, float]:
        """The least and the most that it can give its bus throughout a step."""
        return (
            -self._limit_kw(self._max_in_kw, self._room_kwh, self._stored_kw, seconds),
            self._limit_kw(self._max_out_kw, self._stock_kwh, self._drawn_kw, seconds),
        )

    def exchange(self, power_kw: float, seconds: float) -> float:
        """Give the bus a power for a step. Returns the kW that are lost on the way."""
        hours, self._last_kw = seconds / 3600, power_kw
        gain_kw = -self._drawn_kw(power_kw) if power_kw > 0 else self._stored_kw(-power_kw)
        energy_kwh = self._energy_kwh * self._kept_per_h**hours + gain_kw * hours
        self._energy_kwh = min(max(energy_kwh, 0.0), self._full_kwh)
        return -power_kw - gain_kw

    def measurements(self) -> dict[str, float]:
        return {"soc_percent": 100 * self._energy_kwh / self._capacity_kwh}

    @property
    def _room_kwh(self) -> float:
        return self._full_kwh - self._energy_kwh

    @property
    def _stock_kwh(self) -> float:
        return self._energy_kwh - self._empty_kwh

    def _stored_kw(self, charge_kw: float) -> float:
        return charge_kw * self._efficiency_in(charge_kw)

    def _drawn_kw(self, discharge_kw: float) -> float:
        return discharge_kw / self._efficiency_out(discharge_kw)

    def _limit_kw(
        self, rated_kw: float, left_kwh: float, in_cells: Callable[[float], float], seconds: float
    ) -> float:
        """The power tapers towards the end, and a step never goes past it."""
        if left_kwh <= _EMPTY_KWH:
            return 0.0
        limit_kw = rated_kw * self.defects.share
        if left_kwh < self._taper_kwh:
            limit_kw *= 1 - (1 - _POWER_SHARE_AT_THE_END) * (1 - left_kwh / self._taper_kwh)
        moved_kwh = in_cells(limit_kw) * seconds / 3600
        return limit_kw if moved_kwh <= left_kwh else limit_kw * left_kwh / moved_kwh
