"""The database's tables, and opening it: creating, migrating or refusing."""

from __future__ import annotations

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from ems.errors import EmsError, InputError, Problem

APPLICATION_ID = int.from_bytes(b"MEMS")
_BUSY_TIMEOUT_S = 2.0
_ELSEWHERE = "it is left as it is; choose another --state-dir"

# Entry n takes the schema from version n to n + 1. Add entries; never change one.
MIGRATIONS = [
    """
    CREATE TABLE origin (is_demo INTEGER NOT NULL);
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
    """,
]


def open_for_reading(path: Path) -> tuple[sqlite3.Connection, int]:
    """A read-only connection and the schema's version, which is 0 for an empty database."""
    try:
        path.open("rb").close()  # SQLite does not say why it cannot open a file
    except OSError as error:
        raise EmsError(f"{path} cannot be read: {error.strerror}") from None
    database = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", _BUSY_TIMEOUT_S, uri=True)
    try:
        return database, _version(database, path)
    except EmsError:
        database.close()
        raise


def open_for_writing(path: Path, *, is_demo: bool) -> sqlite3.Connection:
    """The database at the present version. Someone else's is refused before anything is written."""
    version = 0
    try:
        if path.exists():
            reader, version = open_for_reading(path)
            with closing(reader):
                if version:
                    _check_origin(reader, path, is_demo)
        else:
            os.close(os.open(path, os.O_CREAT, 0o640))
        database = sqlite3.connect(path, _BUSY_TIMEOUT_S, check_same_thread=False)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = NORMAL")
        _migrate(database, version, is_demo)
    except (OSError, sqlite3.Error) as error:
        raise EmsError(f"{path} cannot be opened: {error}") from None
    return database


def _version(database: sqlite3.Connection, path: Path) -> int:
    try:
        (owner,) = database.execute("PRAGMA application_id").fetchone()
        (version,) = database.execute("PRAGMA user_version").fetchone()
        (objects,) = database.execute("SELECT count(*) FROM sqlite_master").fetchone()
    except sqlite3.OperationalError as error:
        raise EmsError(f"{path} cannot be read: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(Problem(f"{error}; {_ELSEWHERE}", path)) from None
    if owner != APPLICATION_ID and (owner or version or objects):
        raise InputError(Problem(f"is another program's database; {_ELSEWHERE}", path))
    if version > len(MIGRATIONS):
        cause = f"schema version {version} needs a newer microgrid-ems"
        raise InputError(Problem(f"{cause}: this one reads up to {len(MIGRATIONS)}", path))
    return int(version)


def _check_origin(database: sqlite3.Connection, path: Path, is_demo: bool) -> None:
    if database.execute("SELECT 1 FROM origin WHERE is_demo != ?", (is_demo,)).fetchone():
        holder = "a real daemon's" if is_demo else "a demo's simulated"
        raise InputError(Problem(f"holds {holder} data; {_ELSEWHERE}", path))


def _migrate(database: sqlite3.Connection, version: int, is_demo: bool) -> None:
    """All the steps are one transaction, so a failure leaves the old version whole."""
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
