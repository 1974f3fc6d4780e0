"""The daemon's writing connection, which survives a full disk and a damaged file. Blocking."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import structlog

from ems.alarms.registry import MAX_UNACKNOWLEDGED, Alarm
from ems.control.tracking import TrackedState
from ems.errors import EmsError
from ems.history.connection import (
    DamagedError,
    NothingStoredError,
    UnavailableError,
    check_database,
    open_for_writing,
    reading,
    translating_errors,
)
from ems.history.events import select_alarms
from ems.history.last_ids import LastIds, read_last_ids, write_last_ids
from ems.history.plans import StoredPlan, unpack_plan
from ems.history.records import Statement
from ems.state_dir import DATABASE, set_aside

_MAX_BYTES_CHECKED_AT_START = 50_000_000

_log = structlog.get_logger(__name__)


class LostError(EmsError):
    """The database file is gone. The next call creates a new one."""


class Database:
    """Construction loads the last run's state, and refuses another program's database."""

    def __init__(self, state_dir: Path, *, is_demo: bool = False) -> None:
        self.state_dir, self._path, self._is_demo = state_dir, state_dir / DATABASE, is_demo
        self._sql: sqlite3.Connection | None = None
        self._inode = 0
        self.last_ids = read_last_ids(state_dir)
        self.plan_row: tuple[Any, ...] | None = None
        self.states: dict[str, TrackedState] = {}
        self.open_alarms: list[Alarm] = []
        self.loss_at_start: LostError | None = None
        try:
            with self._handling_damage():
                self._start()
        except LostError as loss:
            self.loss_at_start = loss
        except UnavailableError as error:  # the first records will fail too, with an alarm
            _log.warning("database not opened", cause=str(error))

    def close(self) -> None:
        if self._sql:
            self._sql.close()
        self._sql = None

    def last_plan_id(self) -> int:
        """The highest id ever given, even if that plan or its database is gone."""
        return self.last_ids.plan

    def latest_plan(self) -> StoredPlan | None:
        """The last run's latest plan."""
        return unpack_plan(self.plan_row) if self.plan_row else None

    def store(self, statements: Iterable[Statement], ids: LastIds) -> None:
        """Run the statements in one transaction. Raises EmsError."""
        if (ids := ids.max_with(self.last_ids)) != self.last_ids:
            write_last_ids(self.state_dir, ids)
            self.last_ids = ids
        with self._handling_damage(), self._connection() as database:
            for text, rows in statements:
                database.executemany(text, rows)

    def check(self, *, every_page: bool) -> None:
        """Check the file on a new connection, as the writing one's cache can hide damage."""
        with self._handling_damage():
            self._connection()
            check_database(self.state_dir, is_demo=self._is_demo, every_page=every_page)

    def _start(self) -> None:
        size = self._path.stat().st_size if self._path.exists() else 0
        if size:
            is_small = size <= _MAX_BYTES_CHECKED_AT_START
            check_database(self.state_dir, is_demo=self._is_demo, every_page=is_small)
        try:
            self._connection()
        finally:  # on a full disk it can still be read
            with suppress(NothingStoredError):
                if size:
                    self._load_last_run()

    def _load_last_run(self) -> None:
        with reading(self.state_dir) as database:
            ids = database.execute(
                "SELECT (SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'plans'),"
                " (SELECT coalesce(max(id), 0) FROM alarms)"
            )
            self.last_ids = self.last_ids.max_with(LastIds(*ids.fetchone()))
            write_last_ids(self.state_dir, self.last_ids)
            self.plan_row = database.execute("SELECT * FROM plans ORDER BY id DESC").fetchone()
            try:
                self.open_alarms = select_alarms(database, only_open=True, limit=MAX_UNACKNOWLEDGED)
                self.states = {
                    device: TrackedState(json.loads(state), datetime.fromtimestamp(time_s, UTC))
                    for device, time_s, state in database.execute("SELECT * FROM device_states")
                }
            except (ValueError, TypeError, OverflowError) as error:
                raise DamagedError(f"{self._path} is damaged ({error})") from None

    def _connection(self) -> sqlite3.Connection:
        if self._sql is None:
            self._sql = open_for_writing(self.state_dir, is_demo=self._is_demo)
            self._inode = self._path.stat().st_ino
        elif not self._path.exists() or self._path.stat().st_ino != self._inode:
            # SQLite would go on writing to the old file, and take its log for the new one's.
            set_aside(self._path, "-shm", "-wal")
            self.close()
            raise LostError(
                f"{self._path} was removed or replaced while in use: a new one is begun"
            )
        return self._sql

    @contextmanager
    def _handling_damage(self) -> Iterator[None]:
        try:
            with translating_errors(self._path, "written"):
                yield
        except DamagedError as damage:
            with translating_errors(self._path, "set aside, though it is damaged"):
                kept = set_aside(self._path, "-shm", "-wal", "")
            self.close()  # only now, or SQLite would write its log into the damaged file
            raise LostError(
                f"{damage}: it is kept as {kept.name}, and a new one is begun"
            ) from None
