"""Wind turbines, or an emulator that follows their power curve."""

from __future__ import annotations

from functools import lru_cache

from simulators.devices.base import Nameplate, PlantContext, Setpoint
from simulators.devices.curves import polynomial
from simulators.devices.renewable import Renewable

_MAX_WIND_M_S = 75.0
_SPEEDS_TRIED = 100
_HALVINGS = 25


class WindEmulator(Renewable):
    """Until a speed is played into it, the wind is the one that gives its series' power."""

    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        super().__init__(name, nameplate, context)
        self._speed = Setpoint(0, 0, _MAX_WIND_M_S, safe=None, is_playback=True)
        self.setpoints["wind_speed_setpoint_m_s"] = self._speed
        top_m_s = max((turbine["rated_speed_m_s"] for turbine in nameplate["turbines"]), default=0)
        speeds = [top_m_s * index / _SPEEDS_TRIED for index in range(_SPEEDS_TRIED + 1)]
        self._curve = [(speed, self._power_kw(speed)) for speed in speeds]
        self._speed_for = lru_cache(maxsize=1)(self._find_speed)

    @property
    def available_kw(self) -> float:
        return self._power_kw(self._speed.value) if self._is_played else self.weather_kw

    def measurements(self) -> dict[str, float]:
        # The speed is worked out only when someone looks, which a backtest seldom does.
        speed_m_s = self._speed.value if self._is_played else self._speed_for(self.weather_kw)
        self._speed.follow(speed_m_s)
        return super().measurements() | {"wind_speed_m_s": speed_m_s}

    @property
    def _is_played(self) -> bool:
        return self._speed.was_written and bool(self.nameplate["emulator"])

    def _power_kw(self, speed_m_s: float) -> float:
        turbines = self.nameplate["turbines"]
        total_kw: float = sum(each["count"] * _turbine_kw(each, speed_m_s) for each in turbines)
        return min(total_kw, self.max_kw)

    def _find_speed(self, power_kw: float) -> float:
        """The lowest speed that gives a power, or else the maximum power."""
        power_kw = min(power_kw, max(kw for _, kw in self._curve))
        above = next(index for index, (_, kw) in enumerate(self._curve) if kw >= power_kw)
        low_m_s, high_m_s = self._curve[max(above - 1, 0)][0], self._curve[above][0]
        for _ in range(_HALVINGS):
            middle_m_s = (low_m_s + high_m_s) / 2
            if self._power_kw(middle_m_s) >= power_kw:
                high_m_s = middle_m_s
            else:
                low_m_s = middle_m_s
        return float(high_m_s)


def _turbine_kw(turbine: Nameplate, speed_m_s: float) -> float:
    cut_in, rated_speed = turbine["cut_in_m_s"], turbine["rated_speed_m_s"]
    rated_kw: float = turbine["rated_power_kw"]
    if not cut_in <= speed_m_s <= turbine["cut_out_m_s"]:
        return 0.0
    if speed_m_s >= rated_speed:
        return rated_kw
    if turbine["power_polynomial"]:
        return min(max(polynomial(turbine["power_polynomial"], speed_m_s), 0.0), rated_kw)
    return float(rated_kw * (speed_m_s**3 - cut_in**3) / (rated_speed**3 - cut_in**3))
