"""Tariff settings: prices calculated from a market price and time-of-use bands."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Self

from pydantic import Field, model_validator

from ems.data.tables.units import PRICE
from ems.devices.interface.planning import SeriesNeed
from ems.devices.parts.time_band import DAYS, MINUTES_A_DAY, TimeBand
from ems.errors import suggestion
from ems.settings import Fraction, Number, SettingError, Settings


class Band(TimeBand):
    """A time-of-use band. Each moment is in the first band that fits it."""

    name: str = ""
    """Such as F1."""
    price_per_kwh: Number
    """Added to the tariff's price in this band."""


class Tariff(Settings):
    """Calculates the price series of this name: see [tariffs](tariffs.md)."""

    market: str | None = Field(None, min_length=1)
    """The series of the market's price, which price files and ENTSO-E call `market_price`."""
    market_factor: Number = 1
    """Multiplies the market's price, as for grid losses or a trader's share."""
    fee_per_kwh: Number = 0
    """Added at all times. Negative for what a buyer deducts from a selling price."""
    bands: tuple[Band, ...] = ()
    """Together they must cover all times."""
    min_price_per_kwh: Number | None = None
    """A floor under the sum, before tax."""
    tax_rate: Fraction = 0
    """On the sum, also where that is negative."""

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.market is None and self.market_factor != 1:
            raise SettingError("market_factor", 'needs a market, such as market = "market_price"')
        if self.market is None and not self.bands:
            raise ValueError("needs a market or bands; a fixed price is a number in its device")
        if self.bands:
            _check_bands(self.bands)
        return self


def _check_bands(bands: tuple[Band, ...]) -> None:
    """Check that every band applies and all times are covered, with a bit mask for each day."""
    whole_day = (1 << MINUTES_A_DAY) - 1
    free = {(month, day): whole_day for month in range(1, 13) for day in range(len(DAYS))}
    for index, band in enumerate(bands):
        bits = sum(1 << minute for minute in set(band.minutes))
        days = [(month, day) for month in band.month_numbers for day in band.day_numbers]
        if not any(free[each] & bits for each in days):
            raise SettingError(("bands", index), "never applies: earlier bands take all its times")
        free |= {each: free[each] & ~bits for each in days}
    for (month, day), bits in free.items():
        if bits:
            hour, minute = divmod((bits & -bits).bit_length() - 1, 60)
            when = f"{DAYS[day]} at {hour:02}:{minute:02} in month {month}"
            raise SettingError(
                "bands", f"none covers {when}: end with a band that has only a price"
            )


def tariff_errors(
    tariffs: Mapping[str, Tariff], needs: Iterable[SeriesNeed]
) -> Iterator[SettingError]:
    prices = {need.name for need in needs if need.unit == PRICE}
    for name, tariff in tariffs.items():
        if name not in prices:
            cause = f"no price of the site is the series '{name}': {suggestion(name, prices)}"
            yield SettingError(("tariffs", name), cause)
        if tariff.market in tariffs:
            cause = f"'{tariff.market}' is worked out by a tariff: name the market's own series"
            yield SettingError(("tariffs", name, "market"), cause)
