"""A photovoltaic field (Aluisio et al., Eq. 2), summed over its sub-arrays.

    P = γ · n · P_module · (G / 1000 W/m²) · (1 + β · (θ − 25 °C))

G is the irradiance on the modules and θ their temperature, both from pvlib. A module's rated power
is its area times its rated efficiency, so neither of those is a setting.
"""

from __future__ import annotations

from collections.abc import Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from ems.devices.interface.planning import Location, SeriesNeed
from ems.devices.interface.points import Quantity
from ems.devices.parts.renewable import RENEWABLE_QUANTITIES, Renewable
from ems.settings import NonNegative, Number, Positive, Settings

if TYPE_CHECKING:
    import pandas as pd


class PvArray(Settings):
    """Modules of one type that face one way."""

    description: str = ""
    """Free text."""
    modules: int = Field(gt=0, strict=True)
    """How many modules."""
    module_power_w: Positive
    """One module's power at 1000 W/m² and 25 °C."""
    tilt_deg: NonNegative = Field(30, le=90)
    """0 is flat."""
    azimuth_deg: NonNegative = Field(180, le=360)
    """Clockwise from north."""
    temperature_coefficient_per_k: Number = Field(-0.004, ge=-0.02, le=0.02)
    """Relative change of power for each kelvin."""
    derating_factor: Positive = Field(0.86, le=1)
    """What is left after shading, mismatch and the inverter (γ)."""


class Pv(Renewable):
    """A PV field, forecast as power or worked out from irradiance and temperature."""

    kind: Literal["pv"]
    arrays: tuple[PvArray, ...] = ()
    """Its sub-arrays, needed only to work from the weather."""
    irradiance_series: str = "ghi_w_m2"
    """The series of global horizontal irradiance in W/m²."""
    temperature_series: str = "temperature_c"
    """The series of air temperature in °C."""

    quantities: ClassVar[Mapping[str, Quantity]] = RENEWABLE_QUANTITIES

    def weather_needs(self) -> tuple[SeriesNeed, ...]:
        irradiance = SeriesNeed(self.irradiance_series, "W/m²", 0, 1600)
        return (
            (irradiance, SeriesNeed(self.temperature_series, "°C", -70, 70)) if self.arrays else ()
        )

    def derive_series(
        self, weather: pd.DataFrame, step: timedelta, location: Location | None
    ) -> pd.Series[float]:
        import pandas as pd
        from pvlib import irradiance, pvsystem, solarposition, temperature

        assert location is not None  # a site with arrays and no location does not load
        middles = pd.DatetimeIndex(weather.index) + step / 2
        ghi = weather[self.irradiance_series].set_axis(middles)
        air_c = weather[self.temperature_series].set_axis(middles)
        sun = solarposition.get_solarposition(
            middles, location.latitude_deg, location.longitude_deg, location.altitude_m
        )
        parts = irradiance.erbs(ghi, sun["zenith"], middles)
        total_kw = ghi * 0.0
        for array in self.arrays:
            on_modules = irradiance.get_total_irradiance(
                array.tilt_deg,
                array.azimuth_deg,
                sun["apparent_zenith"],
                sun["azimuth"],
                dni=parts["dni"],
                ghi=ghi,
                dhi=parts["dhi"],
            )["poa_global"]
            cell_c = temperature.faiman(on_modules, air_c)
            rated_kw = array.modules * array.module_power_w / 1000
            coefficient = array.temperature_coefficient_per_k
            dc_kw = pvsystem.pvwatts_dc(on_modules, cell_c, rated_kw, coefficient)
            total_kw += array.derating_factor * dc_kw
        return total_kw.clip(0, self.max_power_kw).set_axis(weather.index)
