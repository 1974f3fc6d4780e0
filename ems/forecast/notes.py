"""Notes on a column's assumptions and gaps."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import tzinfo

import numpy as np

from ems.data.gaps import runs
from ems.data.series import Forecast
from ems.data.tables.option_hints import with_option
from ems.data.timeline import local_text
from ems.errors import Problem
from ems.forecast.merging import Ints
from ems.times.durations import format_duration

_MAX_GAPS_SHOWN = 3


def column_notes(
    forecast: Forecast, position: int, filled_rows: Ints | None, zone: tzinfo
) -> Iterator[str]:
    column = forecast.columns[position]
    yield from (str(Problem(note, forecast.origin)) for note in forecast.notes)
    notes = list(column.notes)
    if filled_rows is not None and len(filled_rows):
        gaps = runs(np.isin(np.arange(len(forecast.values)), filled_rows))
        spans = ", ".join(_span(forecast, gap, zone) for gap in gaps[:_MAX_GAPS_SHOWN])
        more = f" and in {count:,} more gaps" if (count := len(gaps[_MAX_GAPS_SHOWN:])) else ""
        notes.append(f"has no value {spans}{more}: filled from the values beside it")
    place = f"column {column.header}"
    yield from (str(Problem(note, forecast.origin, place=place)) for note in notes)


def long_gap_message(forecast: Forecast, position: int, row: int, zone: tzinfo) -> str:
    """A message if this row is in a gap that is too long to fill, or else an empty string."""
    for first, after in runs(forecast.is_empty(position)) if forecast.longest_gap else ():
        length, longest = (after - first) * forecast.step, forecast.longest_gap
        if first <= row < after and first > 0 and after < len(forecast.values) and length > longest:
            return (
                f"has no value {_span(forecast, (first, after), zone)}, and only gaps of up to "
                f"{format_duration(longest)} are filled. To fill it with a straight line, "
                f"{with_option('longest_gap', format_duration(length))}"
            )
    return ""


def _span(forecast: Forecast, gap: tuple[int, int], zone: tzinfo) -> str:
    since = local_text(forecast.start + gap[0] * forecast.step, zone)
    return f"for {format_duration((gap[1] - gap[0]) * forecast.step)} from {since}"
