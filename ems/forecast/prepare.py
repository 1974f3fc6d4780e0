"""Turns forecasts into the one validated table that a plan is made from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import pandas as pd

from ems.data.series import Forecast
from ems.data.timeline import MAX_ROWS, local_text
from ems.devices.interface.planning import SeriesNeed
from ems.errors import InputError
from ems.forecast.missing_series import (
    MissingSeriesError,
    coverage_text,
    missing_column,
    unused_notes,
)
from ems.forecast.span import Span, step_start
from ems.forecast.tariffs import tariff_inputs
from ems.site.schema import Site

_ALWAYS = (datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC))


def prepare(
    site: Site,
    forecasts: Sequence[Forecast],
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    end_is_flexible: bool = False,
    report: Callable[[str], None] = lambda note: None,
) -> pd.DataFrame:
    """Every series that the site needs, for each step from the one that holds `start` to `end`.

    The span is by default the one that all those series cover. Later forecasts override earlier
    ones. With `end_is_flexible`, the table stops early where the data stops. `report` gets a note
    for whatever was assumed, interpolated or taken from another year.
    """
    needs = series_needed(site)
    to_read = [need for need in needs if need.alternative or need.name not in site.tariffs]
    if not forecasts and (to_read or start is None or end is None):
        raise InputError(f"site {site.name} needs a forecast, and none is given")
    if missing := [need for need in to_read if _extent(need, forecasts) is None]:
        causes = dict.fromkeys(missing_column(need, needs, forecasts) for need in missing)
        raise MissingSeriesError(*causes)
    start, end = _bounds(site, forecasts, to_read, start, end)
    span = Span.of(site, [each.mapped_to(start, end, site.zone) for each in forecasts], start, end)
    if end_is_flexible:
        span = span.until_data_stops(needs)
    if problems := span.gaps(needs) or [each for need in needs for each in span.problems(need)]:
        raise InputError(*dict.fromkeys(problems))
    notes = [note for need in needs for note in span.notes(need)]
    for note in dict.fromkeys([*notes, *unused_notes(forecasts, needs)]):
        report(note)
    return span.table(needs)


def series_needed(site: Site) -> list[SeriesNeed]:
    """The site's series, with each tariff's market price as that series' alternative input."""
    inputs = tariff_inputs(site)
    return [
        replace(need, alternative=inputs[need.name]) if need.name in inputs else need
        for need in site.series_needs(site.planning.strategy)
    ]


def _extent(need: SeriesNeed, forecasts: Sequence[Forecast]) -> tuple[datetime, datetime] | None:
    """The time covered by the series, or by the inputs that it can be derived from."""
    extents = [
        _ALWAYS if each.date_mapping else each.extent(position)
        for each in forecasts
        if (position := each.position(need.name)) is not None
    ]
    weather = [extent for each in need.alternative if (extent := _extent(each, forecasts))]
    if weather and len(weather) == len(need.alternative):
        extents.append((max(first for first, _ in weather), min(last for _, last in weather)))
    if not extents:
        return None
    return min(first for first, _ in extents), max(last for _, last in extents)


def _bounds(
    site: Site,
    forecasts: Sequence[Forecast],
    needs: Sequence[SeriesNeed],
    start: datetime | None,
    end: datetime | None,
) -> tuple[datetime, datetime]:
    step = site.planning.step
    extents = [each for need in needs if (each := _extent(need, forecasts)) and each != _ALWAYS]
    extents = extents or [(each.start, each.end) for each in forecasts if not each.date_mapping]
    if not extents and not (start and end):
        raise InputError("every forecast given fits any date: say which with --date")
    first = _in_utc(start, site) if start else max(first for first, _ in extents)
    if start is None and step_start(first, site) < first:
        first = step_start(first, site) + step
    last = _in_utc(end, site) if end else step_start(min(last for _, last in extents), site)
    if last <= first:
        when = f"from {local_text(first, site.zone)} to {local_text(last, site.zone)}"
        cause = f"there is no whole step to plan {when}"
        raise InputError(
            f"{cause}: {coverage_text(forecasts, site, first)}" if forecasts else cause
        )
    if (last - first) / step > MAX_ROWS:
        raise InputError(f"{(last - first).days:,} days are more than {MAX_ROWS:,} steps")
    return first, last


def _in_utc(moment: datetime, site: Site) -> datetime:
    return (moment if moment.tzinfo else moment.replace(tzinfo=site.zone)).astimezone(UTC)
