"""Series given with `--assume`: a constant, or the sample day's."""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pandas as pd

from ems.data.date_mapping import DateMapping
from ems.data.series import Forecast, steps_from
from ems.errors import InputError, Problem, suggestion
from ems.forecast.file_arguments import read_sample_day
from ems.forecast.prepare import series_needed
from ems.site.schema import Site

FLAG, SAMPLE_DAY = "--assume", "sample-day"
_ANY_DAY, _DAYS = datetime(2000, 1, 1, tzinfo=UTC), timedelta(days=2)


def assumed_forecast(site: Site, assumption: str) -> Forecast:
    """A forecast for any date, from `heat_kw=120` or `heat_kw=sample-day`."""
    series, _, value = (part.strip() for part in assumption.partition("="))
    names = {each.name for need in series_needed(site) for each in (need, *need.alternative)}
    if series not in names:
        cause = f"'{series}' is no series of this site: {suggestion(series, names)}"
        raise InputError(Problem(cause, place=FLAG))
    if value.replace("_", "-") == SAMPLE_DAY:
        return _of_sample_day(site, series)
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        cause = f"write {series}={SAMPLE_DAY}, or a number as in {series}=0.5, not '{assumption}'"
        raise InputError(Problem(cause, place=FLAG))
    values = pd.DataFrame({series: [number]}, steps_from(_ANY_DAY, _DAYS, 1))
    note = f"{series} is {number:g} throughout"
    return Forecast(values, _DAYS, FLAG, notes=(note,), date_mapping=DateMapping())


def _of_sample_day(site: Site, series: str) -> Forecast:
    day = read_sample_day(site)
    if (at := day.position(series)) is None:
        raise InputError(Problem(f"the sample day has no column '{series}'", place=FLAG))
    return replace(
        day,
        values=day.values.iloc[:, [at]],
        unreadable=None if day.unreadable is None else day.unreadable[:, [at]],
        column_info=(replace(day.columns[at], notes=("is repeated on every date",)),),
        date_mapping=DateMapping(),
    )
