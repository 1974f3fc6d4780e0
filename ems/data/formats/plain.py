"""Any other table with a column of times."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from ems.data.cells import is_blank
from ems.data.date_mapping import DateMapping
from ems.data.daylight_saving import in_utc
from ems.data.formats.common.layouts import with_dates_joined, with_one_row_per_step
from ems.data.formats.common.margins import without_margins
from ems.data.formats.common.source import Source, locator
from ems.data.formats.common.time_columns import TimeColumns, header_rank, is_above_times
from ems.data.formats.common.time_marks import (
    end_marks_warning,
    starts_of_hours,
    with_midnights_moved,
)
from ems.data.formats.common.unit_detection import columns_with_units, with_units_out_of_cells
from ems.data.series import Forecast
from ems.data.tables.table import Table, find_table
from ems.data.tables.times import parse_times
from ems.data.timeline import Steps, regular_steps
from ems.errors import InputError, Problem


def read(source: Source) -> Forecast | None:
    if source.xml is not None or source.json is not None:
        return None
    document, sheet = source.document, source.options.sheet
    table = find_table(document, header_rank, sheet) or find_table(document, is_above_times, sheet)
    return None if table is None else read_rows(source, table)


def read_rows(
    source: Source,
    table: Table,
    format_zone: tzinfo | None = None,
    fallback_zone: tzinfo | None = None,
) -> Forecast:
    """Read a table. `format_zone` overrides the site's zone; `fallback_zone` is tried after it."""
    table = with_dates_joined(table)
    table = with_one_row_per_step(without_margins(table, TimeColumns.of(table).positions[0]))
    when = TimeColumns.of(table)
    values_at = [
        at for at, name in enumerate(table.header.cells) if name and at not in when.all_positions
    ]
    if not values_at:
        cause = "has no column beside that of the times"
        raise InputError(Problem(cause, table.origin, table.header.line))
    table = with_units_out_of_cells(table, values_at)
    columns, options = columns_with_units(table, values_at), source.options
    stated = format_zone or (ZoneInfo(options.timezone) if options.timezone else when.zone)
    zones = [stated] if stated else [each for each in (source.zone, fallback_zone) if each] or [UTC]
    marks = options.time_marks or when.marks
    are_ends = marks == "end" and not when.counts_hours
    locate = locator(table, when.positions[-1])
    times = parse_times(when.stamps(table), locate, options.date_order, are_ends=are_ends)
    if when.counts_hours:
        times = starts_of_hours(times, table.column(when.positions[-1]), marks, zones[0], locate)
    times = with_midnights_moved(times, are_ends, locate)
    is_naive = any(each.tzinfo is None for each in times)
    # `CET` or `EST` in a header may as well mean a clock that never changes.
    is_sure = format_zone or options.timezone or (stated and not isinstance(stated, ZoneInfo))
    rows = _Rows(table, times, values_at, when.positions[-1])
    zone, steps = rows.steps_in_first_fitting_zone(
        zones, are_ends, check_zone=is_naive and not is_sure
    )
    notes = [] if marks or when.counts_hours else end_marks_warning(times, steps.step, locate)
    if is_naive and not is_sure and zone != source.zone:
        notes.append(f"its times have no offset, and are taken to be in {zone}")
    # Only a regional zone tells where the site is; a file in UTC does not.
    is_regional = "/" in str(zone) and not str(zone).startswith("Etc/")
    return replace(
        source.forecast(table, steps, columns),
        notes=tuple(notes),
        date_mapping=DateMapping(clock=zone if is_regional else None),
    )


class _Rows:
    def __init__(
        self, table: Table, times: list[datetime], values_at: list[int], time_at: int
    ) -> None:
        self._table, self._times, self._values_at = table, times, values_at
        self._locate = locator(table, time_at)

    def steps_in_first_fitting_zone(
        self, zones: Sequence[tzinfo], are_ends: bool, check_zone: bool
    ) -> tuple[tzinfo, Steps]:
        # Where the clock changes, a step's end is written by the new clock or by the old one.
        shifts = [timedelta(0), self._commonest_step()] if are_ends else [timedelta(0)]
        errors = []
        for zone in zones:
            for shift in shifts:
                try:
                    times = [each - shift for each in self._times] if shift else self._times
                    moments = in_utc(times, zone, self._locate, self._is_blank)
                    steps = regular_steps(moments, zone, self._locate, check_zone=check_zone)
                except InputError as error:
                    errors.append(error)
                    continue
                back = steps.step - shift if are_ends else timedelta(0)
                return zone, replace(steps, start=steps.start - back)
        raise errors[0]

    def _commonest_step(self) -> timedelta:
        clocks = (each.replace(tzinfo=None) for each in self._times)
        gaps = Counter(abs(later - earlier) for earlier, later in pairwise(clocks))
        return max(gaps, key=gaps.__getitem__, default=timedelta(0))

    def _is_blank(self, row: int) -> bool:
        return all(is_blank(self._table.rows[row].cells[at]) for at in self._values_at)
