"""A sodium-nickel chloride battery, whose cells work only while they are kept hot."""

from __future__ import annotations

import math
from collections.abc import Callable

from pydantic import Field

from ems.settings import NonNegative, Number, Settings
from simulators.bus import Rank
from simulators.devices.base import Nameplate, Rig, Setpoint, Simulator
from simulators.devices.curves import efficiency_curve

_AMBIENT_C = 20.0
_COLD_BELOW_C = 245.0
_OPERATING_C = 260.0
_FAN_HOLDS_C = 300.0
_HEATER_SETTLES_H = 5 / 60
_CELLS_SHARE_OF_LOSSES = 0.5  # the converter has the rest
# For each kWh of nameplate capacity.
_HEAT_CAPACITY_KWH_PER_K = 0.002
_HEAT_LOSS_KW = 0.0045
_HEATER_KW = 0.025

_POWER_SHARE_AT_THE_END = 0.2
_TAPER_STEP_S = 5.0
_EMPTY_KWH = 1e-6


class BatterySettings(Settings):
    taper_share: NonNegative = Field(0.05, le=0.5)
    initial_temperature_c: Number = Field(_OPERATING_C, ge=-50, le=_FAN_HOLDS_C)
    heat_loss_kw: NonNegative | None = None
    heater_kw: NonNegative | None = None


class Battery(Simulator):
    def __init__(self, name: str, nameplate: Nameplate, rig: Rig) -> None:
        super().__init__(name, nameplate, rig)
        settings, size_kwh = rig.settings(name, BatterySettings), nameplate["capacity_kwh"]
        self._energy_kwh: float = nameplate["initial_energy_kwh"]
        self._empty_kwh: float = nameplate["min_energy_kwh"]
        self._full_kwh: float = size_kwh * nameplate["capacity_factor"]
        self._taper_kwh = settings.taper_share * self._full_kwh
        self._max_in_kw: float = nameplate["max_charge_kw"]
        self._max_out_kw: float = nameplate["max_discharge_kw"]
        self._efficiency_in = efficiency_curve(nameplate["charge_efficiency"], self._max_in_kw)
        self._efficiency_out = efficiency_curve(nameplate["discharge_efficiency"], self._max_out_kw)
        self._kept_per_h: float = 1 - nameplate["self_discharge_per_h"]

        self._temperature_c = settings.initial_temperature_c
        self._kwh_per_k: float = _HEAT_CAPACITY_KWH_PER_K * size_kwh
        loss_kw, heater_kw = settings.heat_loss_kw, settings.heater_kw
        loss_kw = _HEAT_LOSS_KW * size_kwh if loss_kw is None else loss_kw
        self._loss_kw_per_k: float = loss_kw / (_OPERATING_C - _AMBIENT_C)
        self._max_heater_kw: float = _HEATER_KW * size_kwh if heater_kw is None else heater_kw

        self._converter = rig.buses[nameplate["bus"]].attach(Rank.STORAGE)
        self._heater = rig.buses[nameplate["bus"]].attach(Rank.AUXILIARY)
        self._last_kw = 0.0
        self._setpoint = Setpoint(0.0, -self._max_in_kw, self._max_out_kw)
        self.setpoints = {"power_setpoint_kw": self._setpoint}

    def begin(self) -> float:
        power_kw = self._last_kw or self._setpoint.value
        left_kwh = self._stock_kwh if power_kw > 0 else self._room_kwh
        is_tapering = _EMPTY_KWH < left_kwh < self._taper_kwh + abs(power_kw) / 60
        return _TAPER_STEP_S if power_kw and is_tapering else math.inf

    def offer(self, seconds: float) -> None:
        most_in_kw = most_out_kw = 0.0
        if self._temperature_c >= _COLD_BELOW_C:
            most_in_kw = self._limit_kw(self._max_in_kw, self._room_kwh, self._stored_kw, seconds)
            most_out_kw = self._limit_kw(self._max_out_kw, self._stock_kwh, self._drawn_kw, seconds)
        self._converter.offer(self._setpoint.value, -most_in_kw, most_out_kw)
        too_cold_kwh = (_OPERATING_C - self._temperature_c) * self._kwh_per_k
        heater_kw = self._heat_loss_kw + too_cold_kwh / _HEATER_SETTLES_H
        self._heater.offer(-heater_kw, -self._max_heater_kw, 0.0)
        self._heater.least_kw = self._heater.kw  # it can be shed, but is no dump load

    def advance(self, seconds: float) -> None:
        hours, power_kw = seconds / 3600, self._converter.kw
        self._last_kw = power_kw
        gain_kw = -self._drawn_kw(power_kw) if power_kw > 0 else self._stored_kw(-power_kw)
        energy_kwh = self._energy_kwh * self._kept_per_h**hours + gain_kw * hours
        self._energy_kwh = min(max(energy_kwh, 0.0), self._full_kwh)
        cell_losses_kw = _CELLS_SHARE_OF_LOSSES * (-power_kw - gain_kw)
        warming_kw = cell_losses_kw - self._heater.kw - self._heat_loss_kw
        temperature_c = self._temperature_c + warming_kw * hours / self._kwh_per_k
        self._temperature_c = min(temperature_c, _FAN_HOLDS_C)

    def measurements(self) -> dict[str, float]:
        return {
            "power_kw": self._converter.kw,
            "soc_percent": 100 * self._energy_kwh / self._full_kwh,
            "temperature_c": self._temperature_c,
            "heater_kw": -self._heater.kw,
        }

    @property
    def _room_kwh(self) -> float:
        return self._full_kwh - self._energy_kwh

    @property
    def _stock_kwh(self) -> float:
        return self._energy_kwh - self._empty_kwh

    @property
    def _heat_loss_kw(self) -> float:
        return self._loss_kw_per_k * (self._temperature_c - _AMBIENT_C)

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
        limit_kw = rated_kw
        if left_kwh < self._taper_kwh:
            limit_kw *= 1 - (1 - _POWER_SHARE_AT_THE_END) * (1 - left_kwh / self._taper_kwh)
        moved_kwh = in_cells(limit_kw) * seconds / 3600
        return limit_kw if moved_kwh <= left_kwh else limit_kw * left_kwh / moved_kwh
