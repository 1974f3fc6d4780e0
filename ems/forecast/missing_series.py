"""Messages about series that no forecast has, and forecasts that no series uses."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from ems.data.columns import MARKET_PRICE, Column, column_list
from ems.data.series import Forecast
from ems.data.tables.option_hints import with_column, with_option
from ems.data.tables.table import column_key
from ems.data.tables.units import PRICE
from ems.data.timeline import local_text
from ems.devices.interface.planning import SeriesNeed
from ems.errors import InputError, Problem
from ems.site.schema import Site

_ANOTHER_YEAR = timedelta(days=180)


class MissingSeriesError(InputError):
    """No forecast has a series that the plan needs."""


def missing_column(
    need: SeriesNeed, needs: Sequence[SeriesNeed], forecasts: Sequence[Forecast]
) -> Problem:
    cause = f"no column '{need.name}' ({need.unit})"
    if need.alternative:
        weather = " and ".join(f"'{each.name}' ({each.unit})" for each in need.alternative)
        cause += f", nor {weather} to work it out from"
    unused_columns = [
        (each, column) for each in forecasts for column in _unused_columns(each, needs)
    ]
    for candidate in (need, *need.alternative):
        if not any(each.position(candidate.name) is not None for each in forecasts) and (
            near := _nearest(candidate, unused_columns)
        ):
            name = near[1].name or near[1].header
            if not near[0].is_file:
                cause += f": if '{name}' holds it ({candidate.unit}), rename it '{candidate.name}'"
                break
            alike = sum(each is near[0] and c.unit == near[1].unit for each, c in unused_columns)
            where = " or another column" if near[1].unit and alike > 1 else ""
            where += f" of {near[0].origin}" if len(forecasts) > 1 else ""
            cause += f": if '{name}'{where} holds it, {with_column(candidate.name, name)}"
            if need.unit == PRICE and not need.alternative and near[0].form:
                cause += f", or give the site a tariff on {MARKET_PRICE}"
            break
    return Problem(
        cause, " + ".join(each.origin for each in forecasts) if len(forecasts) < 3 else None
    )


def _unused_columns(forecast: Forecast, needs: Sequence[SeriesNeed]) -> list[Column]:
    used = {forecast.position(each.name) for need in needs for each in (need, *need.alternative)}
    return [column for at, column in enumerate(forecast.columns) if at not in used]


def _nearest(
    need: SeriesNeed, unused_columns: Sequence[tuple[Forecast, Column]]
) -> tuple[Forecast, Column] | None:
    """The unused column that best matches the series: by name, or else by unit."""
    by_key = {column_key(column.header): (forecast, column) for forecast, column in unused_columns}
    key = column_key(need.name)
    near = [each for each in by_key if each.startswith(key) or key.startswith(f"{each}_")]
    if near := near or difflib.get_close_matches(key, by_key, n=1, cutoff=0.7):
        return by_key[near[0]]
    alike = [
        each for each in unused_columns if each[1].unit and each[1].unit.plan_unit == need.unit
    ]
    return next((each for each in alike if each[1].is_main), alike[0] if alike else None)


def unused_notes(forecasts: Sequence[Forecast], needs: Sequence[SeriesNeed]) -> Iterator[str]:
    """Notes on unused files and columns, since a misspelt series would go unnoticed."""
    names = {column_key(each.name) for need in needs for each in (need, *need.alternative)}
    for forecast in forecasts:
        chosen = [series for column in forecast.columns for series in column.chosen_for]
        if unknown := [series for series in chosen if column_key(series) not in names]:
            yield f"{forecast.origin}: the plan has no use for {', '.join(unknown)}"
        elif forecast.is_file and len(_unused_columns(forecast, needs)) == len(forecast.columns):
            columns = column_list(forecast.columns)
            yield f"{forecast.origin}: the plan has no use for any of its columns ({columns})"


def coverage_text(forecasts: Sequence[Forecast], site: Site, start: datetime) -> str:
    dated = [each for each in forecasts if not each.date_mapping or each.date_mapping.year]
    text = "; ".join(
        f"{each.origin} covers {local_text(each.start, site.zone)} "
        f"to {local_text(each.end, site.zone)}"
        for each in dated
    )
    for each in dated:
        if each.is_file and not each.date_mapping and start - each.end > _ANOTHER_YEAR:
            middle = max(each.end - _ANOTHER_YEAR, each.start + (each.end - each.start) / 2)
            remedy = with_option("year", str(middle.year))
            return f"{text}. To lay {each.origin} on these dates, {remedy}"
    return text
