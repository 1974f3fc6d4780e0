"""Spreads a mean of irradiance over its hour by the sun's course."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ems.devices.interface.planning import Location
from ems.model.arrays import Floats

Microseconds = NDArray[np.int64]
"""Times since 1970 in UTC."""

_SAMPLE_US = 120_000_000
_DAY_US = 86_400_000_000
_NOON_2000_DAYS = 10_957.5
_AIR_MASS_POWER = 1.15  # a low sun shines through more air
_BRIGHTEST_W_M2 = 1500.0  # with the sun overhead


def spread_by_sun(
    row_w_m2: Floats,
    rows: tuple[Microseconds, Microseconds],
    parts: tuple[Microseconds, Microseconds],
    location: Location,
) -> Floats:
    """The mean in each part, from that in the row around it. Both are given as starts and ends."""
    first, last = int(rows[0].min()) // _SAMPLE_US, int(rows[1].max()) // _SAMPLE_US + 1
    edges = np.arange(first, last + 1) * _SAMPLE_US
    clear = _sine_of_elevation(edges[:-1] + _SAMPLE_US // 2, location).clip(0) ** _AIR_MASS_POWER
    sums = np.append(0.0, np.cumsum(clear) * _SAMPLE_US)
    in_row, in_part = (
        (np.interp(ends, edges, sums) - np.interp(starts, edges, sums)) / (ends - starts)
        for starts, ends in (rows, parts)
    )
    # What the sun cannot account for, such as twilight, stays flat.
    from_sun = np.minimum(row_w_m2, _BRIGHTEST_W_M2 * in_row)
    ratio = np.divide(in_part, in_row, out=np.ones_like(in_row), where=in_row > 0)
    return np.asarray(row_w_m2 + from_sun * (ratio - 1))


def _sine_of_elevation(times: Microseconds, location: Location) -> Floats:
    """The Astronomical Almanac's short formulas, which are far quicker than pvlib's."""
    days = times / _DAY_US - _NOON_2000_DAYS
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly))
    tilt, latitude = np.radians(23.437), np.radians(location.latitude_deg)
    declination = np.arcsin(np.sin(tilt) * np.sin(longitude))
    ascension = np.arctan2(np.cos(tilt) * np.sin(longitude), np.cos(longitude))
    hour_angle = np.radians(280.4606 + 360.98564737 * days + location.longitude_deg) - ascension
    overhead = np.sin(latitude) * np.sin(declination)
    return np.asarray(overhead + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle))
