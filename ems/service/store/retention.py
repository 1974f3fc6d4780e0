"""What keeps the database from growing: thinning the writes, and deleting what is old."""

from __future__ import annotations

from datetime import datetime, timedelta

from ems.service.store.records import Statement

EVERY_WRITE_KEPT_FOR = timedelta(days=7)
_THINNED_TO_S = 300
_MOST_THINNED_AT_ONCE_S = 3600
_MOST_DELETED_AT_ONCE = 20_000  # so that a shortened retention never holds up new records

_SPARED = {
    "snapshots": "",
    "writes": "",
    "audit": "",
    "alarms": "AND cleared_s < ?1",
    "plans": "AND id < (SELECT max(id) FROM plans)",  # the latest may be the one in force
}
_NEXT_TO_THIN = f"""
    WITH first AS (
        SELECT CAST(min(time_s) / {_THINNED_TO_S} AS INTEGER) * {_THINNED_TO_S} AS from_s
        FROM writes
        WHERE time_s >= coalesce((SELECT value FROM facts WHERE name = 'thinned_until_s'), 0)
    ), span AS (
        SELECT from_s, min(from_s + {_MOST_THINNED_AT_ONCE_S}, ?1) AS until_s
        FROM first WHERE from_s < ?1
    )
"""


def deleting(before: datetime) -> list[Statement]:
    rows = [(before.timestamp(), _MOST_DELETED_AT_ONCE)]
    old_quarters = """
        DELETE FROM quarters WHERE (name_id, time_s) IN (
            SELECT name_id, time_s FROM quarters
            WHERE name_id IN (SELECT id FROM names) AND time_s < ?1 LIMIT ?2
        )"""
    old_rows = [
        f"DELETE FROM {table} WHERE rowid IN"
        f" (SELECT rowid FROM {table} WHERE time_s < ?1 {spared} ORDER BY time_s LIMIT ?2)"
        for table, spared in _SPARED.items()
    ]
    return [(text, rows) for text in (*old_rows, old_quarters)]


def thinning(now: datetime) -> list[Statement]:
    """Of older writes, each point keeps its last of each outcome in five minutes."""
    rows = [((now - EVERY_WRITE_KEPT_FOR).timestamp() // _THINNED_TO_S * _THINNED_TO_S,)]
    within = "FROM span CROSS JOIN writes WHERE time_s >= from_s AND time_s < until_s"
    delete = f"""
        DELETE FROM writes WHERE rowid IN (
            {_NEXT_TO_THIN} SELECT writes.rowid {within}
            EXCEPT SELECT max(writes.rowid) {within}
            GROUP BY point, outcome, CAST(time_s / {_THINNED_TO_S} AS INTEGER)
        )"""
    move_on = f"REPLACE INTO facts {_NEXT_TO_THIN} SELECT 'thinned_until_s', until_s FROM span"
    return [(delete, rows), (move_on, rows)]
