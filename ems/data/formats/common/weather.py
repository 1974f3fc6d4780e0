"""Columns and date mappings that the weather formats share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from ems.data.columns import IRRADIANCE, TEMPERATURE, WIND_SPEED, Column
from ems.data.date_mapping import TYPICAL_YEAR, DateMapping
from ems.data.tables.times import Locate
from ems.data.timeline import Steps, interval_steps
from ems.errors import InputError

AS_DATED = DateMapping(is_weather=True)
AS_TYPICAL = DateMapping(TYPICAL_YEAR, is_weather=True)
_HOUR = timedelta(hours=1)


def irradiance(header: str, unit: str = "W/m2") -> Column:
    return replace(Column.stated(header, unit, IRRADIANCE), aliases=("ghi",), is_main=True)


def temperature(header: str, unit: str = "°C") -> Column:
    return Column.stated(header, unit, TEMPERATURE)


def wind(header: str, unit: str = "m/s", height_m: float = 10) -> Column:
    return replace(Column.stated(header, unit, WIND_SPEED), height_m=height_m)


def typical_steps(starts: Sequence[datetime], locate: Locate) -> Steps:
    """Join hours from different years into one year in UTC, wrapping round at its ends."""
    first, following = (datetime(TYPICAL_YEAR + more, 1, 1, tzinfo=UTC) for more in (0, 1))
    moments = {
        row: first + (start.replace(year=TYPICAL_YEAR) - first) % (following - first)
        for row, start in enumerate(starts)
        if (start.month, start.day) != (2, 29)
    }
    if not moments:
        raise InputError(locate(0, "a typical year has no 29 February"))
    return interval_steps(moments, [_HOUR] * len(starts), UTC, locate)
