"""A site's holidays, for tariffs and load forecasts."""

from __future__ import annotations

import re
from datetime import date
from functools import cache
from typing import Annotated, Self

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from ems.settings import SettingError, Settings

_LEAP_YEAR = 2024


def _checked_day(value: object) -> str:
    text = str(value).strip()
    try:
        if re.fullmatch(r"(\d{4}-)?\d\d-\d\d", text):
            date.fromisoformat(f"{_LEAP_YEAR}-{text}"[-10:])
            return text
    except ValueError:
        pass
    raise ValueError(f'\'{text}\' is not a day: write "2026-12-24" for once, "12-24" for each year')


Day = Annotated[
    str, PlainValidator(_checked_day), PlainSerializer(str), WithJsonSchema({"x-type": "day"})
]


class Holidays(Settings):
    """The days that tariffs and learned forecasts treat as holidays: see [tariffs](tariffs.md)."""

    country: str | None = None
    """A code such as `IT`, for that country's public holidays."""
    region: str | None = None
    """A state's or province's code, such as `BY` in Germany, for its holidays too."""
    also: tuple[Day, ...] = ()
    """More days: `"2026-12-24"` for once, `"12-24"` for each year."""
    without: tuple[Day, ...] = ()
    """Public holidays that do not count."""

    def __contains__(self, day: object) -> bool:
        if not isinstance(day, date):
            return False
        spellings = {str(day), str(day)[5:]}
        if not spellings.isdisjoint(self.also):
            return True
        is_public = self.country is not None and day in _public(self.country, self.region, day.year)
        return is_public and spellings.isdisjoint(self.without)

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.country is None:
            if self.region is not None:
                raise SettingError("region", "needs a country")
            return self
        for key, region, cause in (
            ("country", None, f"'{self.country}' is not a country's code such as IT or DE"),
            ("region", self.region, f"'{self.region}' is not the code of a region of this country"),
        ):
            try:
                _public(self.country, region, _LEAP_YEAR)
            except NotImplementedError:
                raise SettingError(key, cause) from None
        return self


@cache
def _public(country: str, region: str | None, year: int) -> frozenset[date]:
    """The public holidays, as a set: the library's own object is lazy and not thread-safe."""
    import holidays

    # The library takes any of its own attributes for a country.
    if not re.fullmatch(r"[A-Za-z]{2,3}", country):
        raise NotImplementedError
    return frozenset(holidays.country_holidays(country.upper(), subdiv=region, years=year))
