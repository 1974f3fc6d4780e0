"""The history query: measurements averaged by step in SQLite, outside the interpreter's lock."""

from __future__ import annotations

import json
import math
import sqlite3
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ems.errors import InputError, Problem, suggestion
from ems.history.connection import reading
from ems.history.events import Json, select_plans, select_writes
from ems.history.means import QUARTER_S
from ems.history.queries import MAX_POINTS, History
from ems.history.records import DECIMALS
from ems.history.time_range import TimeRange, latest_record_s, time_range_of
from ems.times.durations import format_duration, parse_duration


class Limits(NamedTuple):
    rows: int
    values: int


DAEMON_LIMITS = Limits(10_000, 100_000)
CLI_LIMITS = Limits(100_000, 2_000_000)

_DAY, _QUARTER = timedelta(days=1), timedelta(seconds=QUARTER_S)
_MAX_RANGE = timedelta(days=3660)
_MAX_DETAILED_RANGE = timedelta(days=2)
_DEFAULT_ROWS = 100
_DEFAULT_STEPS = [
    parse_duration(each) for each in ("1min", "5min", "15min", "1h", "6h", "1d", "7d")
]
_MAIN_QUANTITIES = (".power_kw", ".heat_kw", ".cooling_kw", ".output_kw", ".soc_percent")
_POINTS = "SELECT DISTINCT value AS name FROM layouts, json_each(points)"


def read_history(state_dir: Path, query: History, limits: Limits = DAEMON_LIMITS) -> Json:
    with reading(state_dir) as database:
        database.execute("PRAGMA temp_store = MEMORY")
        database.execute("BEGIN")  # one view of the data, whatever the daemon adds meanwhile
        time_range = time_range_of(database, query, _DAY)
        if time_range.end - time_range.start > _MAX_RANGE:
            raise InputError(f"the range must not be longer than {_MAX_RANGE.days} days")
        known = _names(database, f"{_POINTS} UNION SELECT name FROM names")
        if query.of == "plans":
            found = select_plans(database, time_range, query.limit)
        elif query.of == "writes":
            found = select_writes(
                database, time_range, query.limit, _matching_points(query.points, known)
            )
        else:
            time_range = (
                time_range if query.start or query.duration else _trimmed(database, time_range)
            )
            found = _measurements(database, query, time_range, known, limits)
    start, end = map(time_range.local, time_range.seconds)
    return {"start": start, "end": end, "timezone": time_range.zone.key, **found}


def _measurements(
    database: sqlite3.Connection,
    query: History,
    time_range: TimeRange,
    known: list[str],
    limits: Limits,
) -> Json:
    main = [name for name in _names(database, _POINTS) if name.endswith(_MAIN_QUANTITIES)]
    names = _matching_points(query.points, known) or main[:MAX_POINTS]
    length = time_range.end - time_range.start
    fitting = (each for each in _DEFAULT_STEPS if length <= _DEFAULT_ROWS * each)
    step = query.step or next(fitting, 37 * _DAY)
    _check_size(length, step, len(names), limits)
    edges_s = _edges_s(time_range, step)
    database.execute("CREATE TEMP TABLE steps (number INTEGER PRIMARY KEY, from_s, until_s)")
    database.execute(
        "INSERT INTO steps SELECT key, json_extract(value, '$[0]'), json_extract(value, '$[1]')"
        " FROM json_each(?)",
        (json.dumps(list(pairwise(edges_s))),),
    )
    values: dict[str, list[float | None]] = {name: [None] * len(edges_s[1:]) for name in names}
    since_s: float = edges_s[0]
    if not step % _QUARTER:
        values = {name: _from_means(database, name) for name in names}
        latest_s = latest_record_s(database, "snapshots")
        since_s = (latest_s or 0) // QUARTER_S * QUARTER_S  # it has no mean until it has ended
    _fill_from_snapshots(database, values, since_s)
    return {
        "step_s": int(step.total_seconds()),
        "time": [time_range.local(time_s) for time_s in edges_s[:-1]],
        "values": values,
        "available": known,
    }


def _trimmed(database: sqlite3.Connection, time_range: TimeRange) -> TimeRange:
    """The range without any time before the first measurement."""
    (first_s,) = database.execute("SELECT min(time_s) FROM snapshots").fetchone()
    first = datetime.fromtimestamp(first_s or 0, UTC)
    return (
        replace(time_range, start=first)
        if time_range.start < first < time_range.end
        else time_range
    )


def _names(database: sqlite3.Connection, query: str) -> list[str]:
    (names,) = database.execute(f"SELECT json_group_array(name) FROM ({query})").fetchone()
    return sorted(json.loads(names))


def _matching_points(patterns: Sequence[str], known: Sequence[str]) -> list[str]:
    chosen: list[str] = []
    for pattern in patterns:
        found = [n for n in known if fnmatchcase(n, pattern) or n.partition(".")[0] == pattern]
        if not found:
            hint = suggestion(pattern, {n if "." in pattern else n.split(".")[0] for n in known})
            raise InputError(f"nothing is stored of '{pattern}': {hint}")
        chosen += [name for name in found if name not in chosen]
    if len(chosen) > MAX_POINTS:
        raise InputError(f"that is {len(chosen)} points: ask for at most {MAX_POINTS} at a time")
    return chosen


def _check_size(length: timedelta, step: timedelta, points: int, limits: Limits) -> None:
    rows, cause = math.ceil(length / step), ""
    if step % timedelta(seconds=1):
        cause = "must be whole seconds"
    elif step % _QUARTER and length > _MAX_DETAILED_RANGE:
        cause = f"must be a multiple of 15min for more than {format_duration(_MAX_DETAILED_RANGE)}"
    elif rows > limits.rows or rows * points > limits.values:
        cause = (
            f"{format_duration(step)} gives {rows:,} rows of {points} points, and the limits are "
            f"{limits.rows:,} rows and {limits.values:,} values: take a longer step, a shorter "
            "range or fewer points"
        )
    if cause:
        raise InputError(Problem(cause, place="step"))


def _edges_s(time_range: TimeRange, step: timedelta) -> list[int]:
    """Step edges, counted from local midnight. Days follow the calendar across a clock change."""
    midnight = datetime.combine(
        time_range.start.astimezone(time_range.zone), time(), time_range.zone
    )
    # Sums in a local zone go by the wall clock, and those in UTC by elapsed time.
    edge = midnight.astimezone(UTC) if step % _DAY else midnight
    if step % _DAY:
        edge += (time_range.start - edge) // step * step
    edges_s, end_s = [int(edge.timestamp())], time_range.end.timestamp()
    while edges_s[-1] < end_s:
        edge += step
        edges_s.append(int(edge.timestamp()))
    return edges_s


def _from_means(database: sqlite3.Connection, name: str) -> list[float | None]:
    (values,) = database.execute(
        f"""SELECT json_group_array((
            SELECT round(avg(value), {DECIMALS}) FROM means
            WHERE name = ? AND time_s >= from_s AND time_s < until_s
        )) FROM (SELECT * FROM steps ORDER BY number)""",
        (name,),
    ).fetchone()
    return list(json.loads(values))


def _fill_from_snapshots(
    database: sqlite3.Connection, values: dict[str, list[float | None]], since_s: float
) -> None:
    """Fill the steps that have no mean yet from the raw snapshots."""
    for layout_id, points in database.execute("SELECT id, points FROM layouts").fetchall():
        places = {name: index for index, name in enumerate(json.loads(points)) if name in values}
        means = "".join(
            f", round(avg(CASE WHEN json_type(readings, '$[{index}]') != 'text'"
            f" THEN json_extract(readings, '$[{index}]') END), {DECIMALS})"
            for index in places.values()
        )
        (rows,) = database.execute(
            f"""SELECT json_group_array(json(row)) FROM (
                SELECT json_array(number {means}) AS row FROM steps CROSS JOIN snapshots
                WHERE time_s >= max(from_s, ?) AND time_s < until_s AND layout_id = ?
                GROUP BY number
            )""",
            (since_s, layout_id),
        ).fetchone()
        for number, *row in json.loads(rows):
            for name, value in zip(places, row, strict=True):
                if values[name][number] is None:
                    values[name][number] = value
