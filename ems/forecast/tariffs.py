"""Calculates price series from a site's tariffs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ems.data.tables.units import PRICE
from ems.devices.interface.planning import SeriesNeed
from ems.devices.parts.time_band import DAYS, HOLIDAY, MINUTES_A_DAY
from ems.model.arrays import Floats
from ems.site.schema import Site
from ems.site.tariffs import Tariff


def tariff_inputs(site: Site) -> dict[str, tuple[SeriesNeed, ...]]:
    """The input series of each tariff."""
    return {
        name: (SeriesNeed(tariff.market, PRICE),) if tariff.market else ()
        for name, tariff in site.tariffs.items()
    }


def tariff_prices(site: Site, series: str, inputs: pd.DataFrame) -> Floats:
    """The price in each step of `inputs`. A step that spans two bands gets their mean."""
    tariff = site.tariffs[series]
    prices = np.full((len(inputs), 1), float(tariff.fee_per_kwh))
    if tariff.market:
        prices += tariff.market_factor * inputs[[tariff.market]].to_numpy(dtype=float)
    if tariff.bands:
        prices = prices + _band_prices(site, tariff, pd.DatetimeIndex(inputs.index))
    if tariff.min_price_per_kwh is not None:
        prices = np.maximum(prices, tariff.min_price_per_kwh)
    return np.asarray(prices.mean(axis=1) * (1 + tariff.tax_rate), dtype=float)


def _band_prices(site: Site, tariff: Tariff, starts: pd.DatetimeIndex) -> Floats:
    """By step and minute. Steps divide the local hour, so none spans midnight or a clock change."""
    table = np.empty((13, len(DAYS), MINUTES_A_DAY))
    for band in reversed(tariff.bands):
        table[np.ix_(band.month_numbers, band.day_numbers, band.minutes)] = band.price_per_kwh
    local = starts.tz_convert(site.zone)
    holidays = {day for day in set(local.date) if day in site.holidays}
    days = np.where([day in holidays for day in local.date], HOLIDAY, local.day_of_week)
    first = (local.hour * 60 + local.minute).to_numpy()
    minutes = first[:, None] + np.arange(site.planning.step.seconds // 60)
    return np.asarray(
        table[local.month.to_numpy()[:, None], days[:, None], minutes % MINUTES_A_DAY]
    )
