"""Retention: thins out old writes, and deletes old records.

Age is not counted up to the clock's time, but to a stored one that follows it at a bounded pace.
So a clock that is wrong by years cannot make everything old at once.
"""

from __future__ import annotations

from datetime import datetime, timedelta

from ems.history.records import Statement

EVERY_WRITE_KEPT_FOR = timedelta(days=7)
_THINNED_TO_S = 300
_MAX_THINNED_AT_ONCE_S = 3600
_MAX_DELETED_AT_ONCE = 20_000  # so that a shortened retention never holds up new records

# ?1 is the clock's time, and ?2 for how long records are kept.
_CUTOFF = "(min(?1, (SELECT value FROM facts WHERE name = 'aged_until_s')) - ?2)"
_OLDEST = """(
    SELECT min(time_s)
    FROM (SELECT min(time_s) AS time_s FROM snapshots UNION SELECT min(time_s) FROM audit)
)"""
_EXTRA_CONDITIONS = {
    "snapshots": "",
    "writes": "",
    "audit": "",
    "alarms": f"AND cleared_s < {_CUTOFF}",
    "plans": "AND id < (SELECT max(id) FROM plans)",  # the latest may be the one in force
}
_NEXT_TO_THIN = f"""
    WITH first AS (
        SELECT CAST(min(time_s) / {_THINNED_TO_S} AS INTEGER) * {_THINNED_TO_S} AS from_s
        FROM writes
        WHERE time_s >= coalesce((SELECT value FROM facts WHERE name = 'thinned_until_s'), 0)
    ), last AS (
        SELECT CAST({_CUTOFF} / {_THINNED_TO_S} AS INTEGER) * {_THINNED_TO_S} AS end_s
    ), span AS (
        SELECT from_s, min(from_s + {_MAX_THINNED_AT_ONCE_S}, end_s) AS until_s
        FROM first, last WHERE from_s < end_s
    )
"""


def pruning(now: datetime, kept_for: timedelta, max_ageing: timedelta) -> list[Statement]:
    """The statements of one pass, in which no record ages by more than `max_ageing`."""
    return [_ageing(now, max_ageing), *_deleting(now, kept_for), *_thinning(now)]


def _ageing(now: datetime, maximum: timedelta) -> Statement:
    """Advance the stored time. It skips the time before the oldest record, and never goes back."""
    text = f"""
        REPLACE INTO facts
        SELECT 'aged_until_s', max(was_s, min(?1, max(was_s, coalesce({_OLDEST}, ?1)) + ?2))
        FROM (SELECT coalesce(max(value), 0) AS was_s FROM facts WHERE name = 'aged_until_s')"""
    return text, [(now.timestamp(), maximum.total_seconds())]


def _deleting(now: datetime, kept_for: timedelta) -> list[Statement]:
    rows = [(now.timestamp(), kept_for.total_seconds(), _MAX_DELETED_AT_ONCE)]
    old_quarters = f"""
        DELETE FROM quarters WHERE (name_id, time_s) IN (
            SELECT name_id, time_s FROM quarters
            WHERE name_id IN (SELECT id FROM names) AND time_s < {_CUTOFF} LIMIT ?3
        )"""
    old_rows = [
        f"DELETE FROM {table} WHERE rowid IN"
        f" (SELECT rowid FROM {table} WHERE time_s < {_CUTOFF} {extra} ORDER BY time_s LIMIT ?3)"
        for table, extra in _EXTRA_CONDITIONS.items()
    ]
    return [(text, rows) for text in (*old_rows, old_quarters)]


def _thinning(now: datetime) -> list[Statement]:
    """Thin old writes to the last one of each point and outcome in five minutes."""
    rows = [(now.timestamp(), EVERY_WRITE_KEPT_FOR.total_seconds())]
    within = "FROM span CROSS JOIN writes WHERE time_s >= from_s AND time_s < until_s"
    delete = f"""
        DELETE FROM writes WHERE rowid IN (
            {_NEXT_TO_THIN} SELECT writes.rowid {within}
            EXCEPT SELECT max(writes.rowid) {within}
            GROUP BY point, outcome, CAST(time_s / {_THINNED_TO_S} AS INTEGER)
        )"""
    advance = f"REPLACE INTO facts {_NEXT_TO_THIN} SELECT 'thinned_until_s', until_s FROM span"
    return [(delete, rows), (advance, rows)]
