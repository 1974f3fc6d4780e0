"""What outside sources give of a site's series, gaps and all. No input or output."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from ems.data.series import Forecast
from ems.devices.interface.planning import SeriesNeed
from ems.devices.kinds.pv import Pv
from ems.forecast.prepare import series_needed
from ems.forecast.required_series import RequiredSeries
from ems.forecast.screening import screen
from ems.forecast.span import Span
from ems.forecast.time_grid import TimeGrid
from ems.model.arrays import Floats
from ems.site.schema import Site


def air_temperature(site: Site) -> SeriesNeed:
    """The series that loads may depend on."""
    names = [each.temperature_series for each in site.devices.values() if isinstance(each, Pv)]
    return SeriesNeed(names[0] if names else "temperature_c", "°C", -70, 70)


@dataclass(frozen=True)
class GivenSeries:
    """By step, with NaN where no source has a valid value."""

    values: dict[str, Floats]
    """Of every series that the site needs."""
    from_weather: dict[str, Floats]
    """Of the measured series, the values that were worked out from the weather, if any were."""
    air_c: Floats

    @staticmethod
    def of(site: Site, forecasts: Sequence[Forecast], grid: TimeGrid) -> GivenSeries:
        required, needs = RequiredSeries(site), series_needed(site)
        span, values = _merged(site, forecasts, grid, needs)
        from_weather = {
            need.name: np.where(derived, values[need.name], np.nan)
            for need in needs
            if need.name in required.measured and (derived := span.derived_steps(need)).any()
        }
        return GivenSeries(values, from_weather, given_air_c(site, forecasts, grid))


def given_values(
    site: Site, forecasts: Sequence[Forecast], grid: TimeGrid, without: Container[str]
) -> dict[str, Floats]:
    needs = [need for need in series_needed(site) if need.name not in without]
    return _merged(site, forecasts, grid, needs)[1]


def _merged(
    site: Site, forecasts: Sequence[Forecast], grid: TimeGrid, needs: Sequence[SeriesNeed]
) -> tuple[Span, dict[str, Floats]]:
    required = RequiredSeries(site)
    usable = dict.fromkeys(each for need in needs for each in (need, *need.alternative))
    screened = screen(site, forecasts, list(usable), grid)
    span = Span.of(site, list(screened.forecasts.values()), grid.start, grid.end)
    table = span.table(needs)
    return span, {
        name: np.where(required.lacks(screened.table, name), np.nan, table[name].to_numpy())
        for name in dict.fromkeys(need.name for need in needs)
    }


def given_air_c(site: Site, forecasts: Sequence[Forecast], grid: TimeGrid) -> Floats:
    """Screened on its own, so that a wrong temperature that no device needs costs no plan."""
    need = air_temperature(site)
    return screen(site, forecasts, [need], grid).table[need.name].to_numpy(dtype=float)
