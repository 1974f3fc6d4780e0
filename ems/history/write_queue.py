"""Writes records on a separate thread, and keeps them until they are committed."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Literal

import structlog

from ems.alarms.registry import Alarms
from ems.errors import EmsError
from ems.history.backlog import Backlog, Record
from ems.history.database import Database, LostError
from ems.history.last_ids import LastIds

_MAX_IN_A_TRANSACTION = 200
_FLUSH_TIMEOUT_S = 5.0

_log = structlog.get_logger(__name__)


class WriteQueue:
    def __init__(
        self, database: Database, alarms: Alarms, on_loss: Callable[[LostError], None]
    ) -> None:
        self._database, self._alarms, self._on_loss = database, alarms, on_loss
        self.backlog = Backlog()
        self.last_ids = database.last_ids
        self.check: Literal["ends", "every page"] | None = None
        """The integrity check to run before the next write."""
        self._thread = ThreadPoolExecutor(1, "store")
        self._write_task: asyncio.Task[None] | None = None
        self._progress = asyncio.Event()
        self._failure = ""
        self._is_closed = False

    def send(self, *, even_if_failing: bool = False) -> None:
        if self.backlog.dropped:
            self._raise_alarm()
        if not (self._write_task or self._is_closed) and (even_if_failing or not self._failure):
            self._write_task = asyncio.create_task(self._write_backlog())

    async def flush(self) -> None:
        """Wait, with a timeout, until the records so far are committed or have failed."""
        mark = self.backlog.mark()
        self.send(even_if_failing=True)
        with suppress(TimeoutError):
            async with asyncio.timeout(_FLUSH_TIMEOUT_S):
                while self._write_task and (self.check or self.backlog.has_any_before(mark)):
                    self._progress.clear()
                    await self._progress.wait()

    async def close(self) -> None:
        self.send(even_if_failing=True)
        self._is_closed = True
        if self._write_task:
            await self._write_task
        if self.backlog:
            _log.error("records lost", count=len(self.backlog), cause=self._failure)
        self._thread.shutdown()

    async def _write_backlog(self) -> None:
        has_lost = False
        try:
            while self.backlog or self.check:
                batch, check = self.backlog.first(_MAX_IN_A_TRANSACTION), self.check
                try:
                    await asyncio.get_running_loop().run_in_executor(
                        self._thread, self._store, batch, self.last_ids, check
                    )
                except EmsError as error:
                    if isinstance(error, LostError):
                        self._on_loss(error)
                    if has_lost or not isinstance(error, LostError):
                        self._failure = str(error)
                        self._raise_alarm()
                        return
                    has_lost = True
                else:
                    self._on_stored(batch)
                finally:
                    self.check = None if self.check == check else self.check
                    self._progress.set()
        finally:
            self._write_task = None

    def _store(self, batch: list[Record], ids: LastIds, check: str | None) -> None:
        try:
            statements = [each for record in batch for each in record.statements()]
            if check:
                self._database.check(every_page=check == "every page")
            self._database.store(statements, ids)
        except EmsError:
            raise
        except Exception:  # a bug in one record must not block all the others
            if len(batch) <= 1:
                _log.exception("record not stored")
                return
            for record in batch:
                self._store([record], ids, None)

    def _on_stored(self, batch: list[Record]) -> None:
        self.backlog.remove(batch)
        if len(batch) < _MAX_IN_A_TRANSACTION:
            self._failure = ""
            self.backlog.dropped.clear()
            self._alarms.clear("store", "writing")

    def _raise_alarm(self) -> None:
        lost = ", ".join(sorted(self.backlog.dropped))
        meanwhile = f"the oldest {lost} are lost" if lost else "the records wait in memory"
        cause = self._failure or "the disk does not keep up"
        self._alarms.set("store", "writing", f"storing failed, so {meanwhile}: {cause}")
