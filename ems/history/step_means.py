"""Long runs of stored values, at the finest regular step that the records support."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import pandas as pd

from ems.history.connection import reading
from ems.history.means import QUARTER_S, read_means
from ems.history.plans import unpack_plan
from ems.history.time_range import TimeRange
from ems.planning.frames import frame_from_json

_MINUTE_S, _DAY_S = 60, 86_400
_FORECAST_EVERY_S = 6 * 3600


def read_step_means(
    state_dir: Path, points: Sequence[str], period: TimeRange
) -> tuple[pd.DataFrame, timedelta]:
    """Means by step start in UTC, and the step: a minute, or a quarter hour if records are rarer.

    Steps without a record are left out, and so are points that were never stored.
    """
    with reading(state_dir) as database:
        minutes = _minute_means(database, points, *period.seconds)
    if minutes.empty:
        return minutes, timedelta(seconds=_MINUTE_S)
    if not minutes.index.to_series().diff().median() > pd.Timedelta(seconds=_MINUTE_S):
        return minutes, timedelta(seconds=_MINUTE_S)
    first = minutes.index[0].floor(f"{QUARTER_S}s")
    quarters = read_means(state_dir, list(minutes.columns), first, period.end)
    return quarters, timedelta(seconds=QUARTER_S)


def read_planned_series(state_dir: Path, names: Sequence[str], period: TimeRange) -> pd.DataFrame:
    """Forecast series as the plans had them, by hour. It serves for what no point measures."""
    query = """
        SELECT id, request, plan FROM plans WHERE id IN (
            SELECT min(id) FROM plans WHERE time_s >= ? AND time_s < ?
            GROUP BY CAST(time_s / ? AS INTEGER)
        ) ORDER BY id"""
    frames = []
    with reading(state_dir) as database:
        for row in database.execute(query, (*period.seconds, _FORECAST_EVERY_S)):
            with suppress(ValueError):  # a damaged plan is one more gap
                forecast = frame_from_json(unpack_plan(row)[1]["forecast"], "UTC")
                frames.append(forecast.filter(list(names)).resample("1h").mean())
    return pd.concat(frames).groupby(level=0).last() if frames else pd.DataFrame()


def _minute_means(
    database: sqlite3.Connection, points: Sequence[str], start_s: float, end_s: float
) -> pd.DataFrame:
    layouts = {
        layout_id: {name: at for at, name in enumerate(json.loads(names)) if name in points}
        for layout_id, names in database.execute("SELECT id, points FROM layouts")
    }
    frames = []
    # A day at a time: SQLite works outside the interpreter's lock, and parsing its answer does not.
    next_record = "SELECT min(time_s) FROM snapshots WHERE time_s >= ? AND time_s < ?"
    while (from_s := database.execute(next_record, (start_s, end_s)).fetchone()[0]) is not None:
        start_s = min((from_s // _DAY_S + 1) * _DAY_S, end_s)
        for layout_id, places in layouts.items():
            if places and (rows := _rows(database, layout_id, places, from_s, start_s)):
                frames.append(pd.DataFrame(rows, None, ["", *places], dtype=float).set_index(""))
    if not frames:
        return pd.DataFrame()
    means = pd.concat(frames).groupby(level=0).mean()
    return means.set_axis(pd.to_datetime(means.index * _MINUTE_S, unit="s", utc=True))


def _rows(
    database: sqlite3.Connection, layout_id: int, places: dict[str, int], from_s: float, to_s: float
) -> list[list[float | None]]:
    """Each is a minute's number, and its mean of each point."""
    means = " || ',' || ".join(
        f"ifnull(avg(CASE WHEN json_type(readings, '$[{at}]') != 'text'"
        f" THEN json_extract(readings, '$[{at}]') END), 'null')"
        for at in places.values()
    )
    (rows,) = database.execute(
        f"""SELECT group_concat(row) FROM (
            SELECT '[' || CAST(time_s / {_MINUTE_S} AS INTEGER) || ',' || {means} || ']' AS row
            FROM snapshots WHERE time_s >= ? AND time_s < ? AND layout_id = ?
            GROUP BY CAST(time_s / {_MINUTE_S} AS INTEGER)
        )""",
        (from_s, to_s, layout_id),
    ).fetchone()
    return list(json.loads(f"[{rows or ''}]"))
