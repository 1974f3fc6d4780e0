"""Series that may have gaps, and that only help to forecast: archived forecasts and the air."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from ems.data.series import Forecast
from ems.devices.interface.planning import SeriesNeed
from ems.errors import InputError, Problem
from ems.forecast.checks import cell_problems
from ems.forecast.given_series import air_temperature
from ems.forecast.merging import merge, step_means
from ems.forecast.prepare import series_needed
from ems.forecast.span import Span
from ems.site.schema import Site


def temperatures(
    site: Site, files: Sequence[Forecast], start: datetime, end: datetime
) -> pd.DataFrame:
    return _with_gaps(site, files, [air_temperature(site)], start, end)


def archived_forecasts(
    site: Site, files: Sequence[Forecast], start: datetime, end: datetime
) -> pd.DataFrame:
    needs = _series_and_weather(site)
    for file in files:
        if all(file.position(each.name) is None for each in needs):
            names = ", ".join(each.name for each in needs)
            raise InputError(Problem(f"has none of the columns {names}", file.origin))
    return _with_gaps(site, files, needs, start, end)


def _series_and_weather(site: Site) -> list[SeriesNeed]:
    needs = series_needed(site)
    weather = [each for need in needs for each in need.alternative]
    return list({each.name: each for each in (air_temperature(site), *weather, *needs)}.values())


def _with_gaps(
    site: Site,
    files: Sequence[Forecast],
    needs: Sequence[SeriesNeed],
    start: datetime,
    end: datetime,
) -> pd.DataFrame:
    """By step, with a column for each series that has a value. A wrong value is still refused."""
    span = Span.of(site, [each.mapped_to(start, end, site.zone) for each in files], start, end)
    columns, problems = {}, list[Problem]()
    for need in needs:
        merged = merge(need.name, span.forecasts, span.intervals)
        for source, rows in merged.cells(merged.filled):
            problems += cell_problems(need, span.forecasts[source], rows, site, may_fill=True)
        means = step_means(need, merged, span.forecasts, span.intervals, site.location)
        if not np.isnan(means).all():
            columns[need.name] = means
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return pd.DataFrame(columns, span.index)
