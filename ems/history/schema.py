"""The database's tables and migrations."""

from __future__ import annotations

import sqlite3

APPLICATION_ID = int.from_bytes(b"MEMS")

# Entry n takes the schema from version n to n + 1. Add entries; never change one.
MIGRATIONS = [
    """
    CREATE TABLE origin (is_demo INTEGER NOT NULL);
    CREATE TABLE facts (name TEXT PRIMARY KEY, value);
    CREATE TABLE plans (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        time_s REAL NOT NULL,
        reason TEXT NOT NULL,
        summary TEXT NOT NULL,
        request BLOB NOT NULL,
        plan BLOB NOT NULL
    );
    CREATE INDEX plans_by_time ON plans (time_s);
    CREATE TABLE writes (
        time_s REAL NOT NULL,
        point TEXT NOT NULL,
        value REAL NOT NULL,
        read_back REAL,
        outcome TEXT NOT NULL,
        plan_id INTEGER
    );
    CREATE INDEX writes_by_time ON writes (time_s);
    CREATE TABLE device_states (
        device TEXT PRIMARY KEY,
        time_s REAL NOT NULL,
        state TEXT NOT NULL
    );
    -- A row for each snapshot is a third of the size of a row for each value.
    CREATE TABLE layouts (id INTEGER PRIMARY KEY, points TEXT NOT NULL UNIQUE);
    CREATE TABLE snapshots (
        time_s REAL NOT NULL,
        layout_id INTEGER NOT NULL REFERENCES layouts,
        readings TEXT NOT NULL
    );
    CREATE INDEX snapshots_by_time ON snapshots (time_s);
    CREATE VIEW measurements AS
    SELECT
        time_s,
        point.value AS point,
        CASE json_type(readings, point.fullkey)
            WHEN 'text' THEN NULL ELSE json_extract(readings, point.fullkey) + 0.0 END AS value,
        CASE json_type(readings, point.fullkey)
            WHEN 'text' THEN json_extract(readings, point.fullkey) ELSE 'good' END AS quality
    FROM snapshots JOIN layouts ON layouts.id = layout_id, json_each(points) AS point;
    -- Kept in order of name, so that a year of one point is one short run of pages.
    CREATE TABLE names (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
    CREATE TABLE quarters (
        name_id INTEGER NOT NULL REFERENCES names,
        time_s INTEGER NOT NULL,
        value REAL NOT NULL,
        samples INTEGER NOT NULL,
        PRIMARY KEY (name_id, time_s)
    ) WITHOUT ROWID;
    CREATE VIEW means AS
    SELECT time_s, name, value FROM names JOIN quarters ON name_id = names.id;
    CREATE TABLE alarms (
        id INTEGER PRIMARY KEY,
        time_s REAL NOT NULL,
        kind TEXT NOT NULL,
        subject TEXT NOT NULL,
        severity TEXT NOT NULL,
        message TEXT NOT NULL,
        count INTEGER NOT NULL,
        cleared_s REAL,
        acknowledged_s REAL,
        acknowledged_by TEXT
    );
    CREATE INDEX alarms_by_time ON alarms (time_s);
    CREATE TABLE audit (
        time_s REAL NOT NULL,
        who TEXT NOT NULL,
        action TEXT NOT NULL,
        arguments TEXT NOT NULL,
        note TEXT NOT NULL,
        outcome TEXT NOT NULL,
        message TEXT NOT NULL
    );
    CREATE INDEX audit_by_time ON audit (time_s);
    """,
]


def migrate(database: sqlite3.Connection, version: int, is_demo: bool) -> None:
    """Migrate in one transaction, so that a failure leaves the old version intact."""
    if not (steps := MIGRATIONS[version:]):
        return
    if version == 0:
        steps.insert(1, f"INSERT INTO origin VALUES ({is_demo:d});")
    with database:
        database.executescript(f"""
            BEGIN IMMEDIATE;
            {"".join(steps)}
            PRAGMA application_id = {APPLICATION_ID};
            PRAGMA user_version = {len(MIGRATIONS)};
        """)
