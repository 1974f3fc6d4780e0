"""Opens the database, and detects a damaged one or another program's.

Only SQLite may open the file: closing any other handle to it drops the process's locks on it.
"""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ems.errors import EmsError, InputError, Problem
from ems.history import schema
from ems.state_dir import DATABASE

_BUSY_TIMEOUT_S = 2.0
_REMEDY = "it is left as it is; choose another --state-dir"
_MAX_IDLE_LOG_BYTES = 8_000_000
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_TRANSIENT = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_BUSY,
)


class DamagedError(EmsError):
    pass


class UnavailableError(EmsError):
    """The disk is full, failing or busy, which may be temporary."""


class NothingStoredError(EmsError):
    pass


@contextmanager
def translating_errors(path: Path, verb: str) -> Iterator[None]:
    """Translate SQLite and disk errors to EmsError and its subclasses."""
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError, OSError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        is_garbled = isinstance(error, UnicodeDecodeError) or str(error).startswith(
            ("unsupported file format", "Could not decode")
        )
        if code in _DAMAGE or is_garbled:
            raise DamagedError(f"{path} is damaged ({error})") from None
        is_transient = code in _TRANSIENT or isinstance(error, OSError)
        cause = getattr(error, "strerror", None) or error
        raise (UnavailableError if is_transient else EmsError)(
            f"{path} cannot be {verb}: {cause}"
        ) from None


@contextmanager
def reading(state_dir: Path) -> Iterator[sqlite3.Connection]:
    """A separate read-only connection, which works whether or not a daemon runs."""
    path = state_dir / DATABASE
    nothing = NothingStoredError(
        f"nothing is stored in {state_dir}: is that the daemon's --state-dir?"
    )
    may_look = os.access(state_dir, os.X_OK) or not os.path.isdir(state_dir)  # noqa: PTH112
    if may_look and not os.path.lexists(path):
        raise nothing
    if not os.access(path, os.R_OK):
        raise EmsError(f"{path} cannot be read: run this as the daemon's user, or in its group")
    with translating_errors(path, "read"), closing(_connect_read_only(path)) as database:
        if not _version(database, path):
            raise nothing
        yield database


def open_for_writing(state_dir: Path, *, is_demo: bool) -> sqlite3.Connection:
    """Open and migrate the database. Another program's is refused before anything is written."""
    path, version = state_dir / DATABASE, 0
    with translating_errors(path, "opened"):
        if not path.exists():
            os.close(os.open(path, os.O_CREAT, 0o640))
        if path.stat().st_size:
            version = check_database(state_dir, is_demo=is_demo)
        elif _has_log(path):  # which SQLite would delete
            raise DamagedError(f"{path} is damaged (it has been emptied)")
        if not os.access(path, os.W_OK):
            raise EmsError(f"{path} cannot be written: give it to the daemon's user")
        database = sqlite3.connect(path, _BUSY_TIMEOUT_S, check_same_thread=False)
        try:
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")  # NORMAL loses commits in a power cut
            database.execute(f"PRAGMA journal_size_limit = {_MAX_IDLE_LOG_BYTES}")
            schema.migrate(database, version, is_demo)
        except sqlite3.Error:
            database.close()
            raise
    return database


def check_database(state_dir: Path, *, is_demo: bool, every_page: bool = False) -> int:
    """Check at least the pages that are written next. Returns the schema version, or 0."""
    path = state_dir / DATABASE
    try:
        with reading(state_dir) as database:
            if database.execute("SELECT 1 FROM origin WHERE is_demo != ?", (is_demo,)).fetchone():
                holder = "a real daemon's" if is_demo else "a demo's simulated"
                raise InputError(Problem(f"holds {holder} data; {_REMEDY}", path))
            for table in ("plans", "writes", "snapshots", "alarms", "audit"):
                database.execute(
                    f"SELECT max(rowid), (SELECT max(time_s) FROM {table}) FROM {table}"
                )
            if every_page:
                (finding,) = database.execute("PRAGMA quick_check(1)").fetchone()
                if finding != "ok":
                    raise DamagedError(f"{path} is damaged ({finding.splitlines()[-1]})")
            return _version(database, path)
    except NothingStoredError:
        return 0


def _connect_read_only(path: Path) -> sqlite3.Connection:
    address = f"{path.absolute().as_uri()}?mode=ro"
    database = sqlite3.connect(address, _BUSY_TIMEOUT_S, uri=True)
    try:
        database.execute("PRAGMA user_version")
    except sqlite3.DatabaseError as error:
        database.close()
        if not isinstance(error, sqlite3.OperationalError) or _has_log(path):
            raise
        # Even a reader needs a -shm file, which a full disk or a read-only directory denies it.
        # Without a log, no daemon is writing and the file has all there is.
        return sqlite3.connect(f"{address}&immutable=1", uri=True)
    return database


def _has_log(path: Path) -> bool:
    log = path.with_name(f"{path.name}-wal")
    return log.exists() and log.stat().st_size > 0


def _version(database: sqlite3.Connection, path: Path) -> int:
    (owner,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if owner != schema.APPLICATION_ID and (
        owner or version or database.execute("SELECT 1 FROM sqlite_master").fetchone()
    ):
        raise InputError(Problem(f"is another program's database; {_REMEDY}", path))
    if version > (newest := len(schema.MIGRATIONS)):
        cause = f"schema version {version} needs a newer microgrid-ems"
        raise InputError(Problem(f"{cause}: this one reads up to {newest}", path))
    return int(version)
