"""A PV field, solar collectors or any other source whose available power is a series."""

from __future__ import annotations

from simulators.devices.renewable import Renewable


class Source(Renewable):
    @property
    def available_kw(self) -> float:
        return self.weather_kw
