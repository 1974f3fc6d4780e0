"""A PV field, whose sun is the real course of its power series."""

from __future__ import annotations

from simulators.devices.renewable import Renewable


class PvField(Renewable):
    @property
    def available_kw(self) -> float:
        return self.weather_kw
