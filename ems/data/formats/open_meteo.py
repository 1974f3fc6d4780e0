"""Open-Meteo's replies, as JSON or as a table. One offset from UTC holds for the whole reply."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ems.data.columns import WIND_SPEED, Column
from ems.data.daylight_saving import in_utc
from ems.data.formats.common import weather
from ems.data.formats.common.source import Source, json_cell, locator, table_of
from ems.data.series import Forecast, steps_from
from ems.data.tables.table import Table
from ems.data.tables.times import parse_times
from ems.data.timeline import interval_steps, regular_steps
from ems.errors import InputError

_BLOCKS = {"hourly": timedelta(hours=1), "minutely_15": timedelta(minutes=15)}
_OFFSET = "utc_offset_seconds"
# Means, sums and peaks over the step that ends at their time. All others are of that instant.
_OF_THE_STEP_BEFORE = re.compile(
    r"(?!.*_instant)(.*(radiation|irradiance|evapotranspiration|gusts|sunshine_duration)"
    r"|precipitation|rain|showers|snowfall(?!_height))"
)
_WIND = re.compile(r"wind_?speed_([1-9]\d*)m")


def read(source: Source) -> Forecast | None:
    if not (blocks := _from_json(source) or _from_table(source)):
        return None
    # The finer block comes last and counts where it has a value.
    step, by_name = blocks[-1].step, dict[str, pd.Series]()
    columns = {column.header: column for block in blocks for column in block.columns}
    start = min(block.start - block.step for block in blocks)
    index = steps_from(start, step, (max(block.end for block in blocks) - start) // step)
    for block in blocks:
        for at, column in enumerate(block.columns):
            first = block.start - block.step * column.lacks_last_step
            held = np.repeat(block.numbers(at), block.step // step)
            values = pd.Series(held, steps_from(first, step, len(held))).reindex(index)
            by_name[column.header] = values.fillna(by_name.get(column.header, values))
    return Forecast(
        pd.DataFrame(by_name),
        step,
        source.origin,
        column_info=_with_one_wind(list(columns.values()), source.options.hub_height_m or 10),
        form="Open-Meteo",
        date_mapping=weather.AS_DATED,
    )


def _from_json(source: Source) -> list[Forecast]:
    replies = source.json if isinstance(source.json, list) else [source.json]
    reply = replies[0] if replies and isinstance(replies[0], dict) else {}
    if reply.get("error") and "reason" in reply:
        raise source.document.refusal(f"Open-Meteo gave no data: {str(reply['reason'])[:500]}")
    if _OFFSET not in reply:
        return []
    if len(replies) > 1:
        raise source.document.refusal(f"holds {len(replies)} places: ask Open-Meteo for one")
    zone = _zone(source, reply[_OFFSET])
    if not (names := [name for name in _BLOCKS if name in reply]):
        raise source.document.refusal("has neither hourly nor minutely_15 values: ask for one")
    return [_block(source, _entries(source, reply, name), zone, _BLOCKS[name]) for name in names]


def _entries(source: Source, reply: dict[str, Any], name: str) -> Table:
    block, units = reply[name], reply.get(f"{name}_units")
    times = block.get("time") if isinstance(block, dict) else None
    if not isinstance(times, list) or not isinstance(units, dict):
        raise source.document.refusal(f"needs a list {name}.time, and {name}_units")
    variables = [each for each in block if each != "time"]
    for each in variables:
        if not isinstance(block[each], list) or len(block[each]) != len(times):
            cause = f"must be a list of {len(times):,} values, as time is"
            raise source.document.refusal(cause, place=f"{name}.{each}")
    header = ["time", *(f"{each} ({units.get(each, '')})" for each in variables)]
    rows = zip(*(map(json_cell, block[each]) for each in ("time", *variables)), strict=True)
    return table_of(source, header, list(rows))


def _from_table(source: Source) -> list[Forecast]:
    for preview in source.document.previews:
        place = preview.rows[:2]
        if len(place) == 2 and _OFFSET in place[0].cells[: len(place[1].cells)]:
            zone = _zone(source, place[1].cells[place[0].cells.index(_OFFSET)])
            if table := source.table(lambda keys: keys[0] == "time"):
                return [_block(source, table, zone, None)]
    return []


def _zone(source: Source, seconds: Any) -> tzinfo:
    try:
        return timezone(timedelta(seconds=int(seconds)))
    except (ValueError, TypeError, OverflowError):
        raise source.document.refusal(f"{seconds!r:.40} is no offset", place=_OFFSET) from None


def _block(source: Source, table: Table, zone: tzinfo, step: timedelta | None) -> Forecast:
    locate = locator(table, 0)
    moments = in_utc(parse_times(table.column(0), locate), zone, locate)
    steps = (
        interval_steps(moments, [step] * len(moments), zone, locate)
        if step
        else regular_steps(moments, zone, locate)
    )
    columns = [(_column(name), at) for at, name in enumerate(table.header.cells) if at and name]
    if not columns:
        raise source.document.refusal("has times, but no variable")
    block = source.forecast(table, steps, columns)
    assert block.unreadable is not None
    if len(wrong := np.argwhere(block.unreadable != "")):
        row, at = wrong[0]
        raise InputError(block.problem(int(row), int(at), block.unreadable[row, at], UTC))
    return block


def _column(header: str) -> Column:
    name, _, unit = (part.strip(" )") for part in header.partition("("))
    if name == "shortwave_radiation":
        column = weather.irradiance(name, unit)
    elif name == "temperature_2m":
        column = weather.temperature(name, unit)
    elif height := _WIND.fullmatch(name):
        column = weather.wind(name, unit, int(height[1]))
    else:
        column = Column.stated(name, unit)
    if column.holds and column.unit is None:
        column = replace(column, unusable_reason=f"is in {unit!r}, which is no unit known here")
    return replace(column, lacks_last_step=bool(_OF_THE_STEP_BEFORE.match(name)))


def _with_one_wind(columns: list[Column], hub_height_m: float) -> tuple[Column, ...]:
    """Mark only the speed measured nearest to the hub height as the wind speed."""
    winds = [each for each in columns if WIND_SPEED in each.holds]
    others = sorted(winds, key=lambda each: abs((each.height_m or 0) - hub_height_m))[1:]
    return tuple(replace(each, holds=()) if each in others else each for each in columns)
