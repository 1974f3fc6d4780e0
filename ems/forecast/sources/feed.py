"""One source as the daemon sees it: read in the background, and again after a failure."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal

import structlog

from ems.data.reader import NoDataError
from ems.errors import InputError, Problem
from ems.forecast.sources.cache import SourceCache
from ems.forecast.sources.reader import Content, Reader, UnreachableError, lack_in

State = Literal["waiting", "ok", "no_data", "unreachable", "invalid"]

PATIENCE_S = 10.0
_MAX_DOUBLINGS = 16

_log = structlog.get_logger(__name__)


class Feed:
    def __init__(self, name: str, kind: str, reader: Reader, kept: SourceCache) -> None:
        self.name, self.kind, self.reader, self.kept = name, kind, reader, kept
        self.policy = reader.policy
        self.content: Content | None = None
        """None while it cannot be read, unless it is remote: then its last answer."""
        self.has_changed = False
        self.failure: InputError | UnreachableError | None = None
        self.wrong_cells: Sequence[Problem] = ()
        """What screening has found in the content."""
        self.read_at: datetime | None = None
        self._failures = 0
        self._has_failed_a_plan = False
        self._waits_since: datetime | None = None
        self._wait: timedelta | None = timedelta(0) if self.policy.is_remote else None
        self._task: asyncio.Task[None] | None = None
        self._is_overdue = self._is_closed = False

    @property
    def mistakes(self) -> list[Problem]:
        if isinstance(self.failure, InputError) and not isinstance(self.failure, NoDataError):
            return self.failure.problems
        return list(dict.fromkeys([*(self.content or Content()).mistakes, *self.wrong_cells]))

    @property
    def state(self) -> State:
        if isinstance(self.failure, UnreachableError):
            return "unreachable"
        if self.mistakes:
            return "invalid"
        if self.failure or self._lack:
            return "no_data"
        return "ok" if self.content else "waiting"

    @property
    def message(self) -> str:
        is_invalid = self.state == "invalid"
        return str(InputError(*self.mistakes) if is_invalid else self.failure or self._lack)

    @property
    def is_alarming(self) -> bool:
        """One late reply between two plans is not."""
        is_lasting = self._failures > 1 or self._has_failed_a_plan
        return self.state == "invalid" or (self.state == "unreachable" and is_lasting)

    def look(self, now: datetime) -> None:
        """Begin to read if that is due. This never waits."""
        self._waits_since = self._waits_since or now
        if self._wait is not None and abs(now - self._waits_since) >= self._wait:
            self._begin(now)

    async def refresh(self, now: datetime) -> None:
        """For a plan. A read that has outlasted one plan's patience delays no other."""
        if not self.policy.is_remote:
            await self._finish()  # it may have begun before the change that the plan is for
            self._begin(now)
            await self._finish()
        elif self.content is None and not self.failure:
            self.look(now)
            if (await asyncio.to_thread(self.kept.table)).empty:
                await self._finish()
        self._has_failed_a_plan = self.state == "unreachable"

    async def close(self) -> None:
        self._is_closed = True
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    @property
    def _lack(self) -> str:
        if self.content is None or self.read_at is None:
            return ""
        return lack_in(self.content, self.reader.origin, self.read_at)

    def _begin(self, now: datetime) -> None:
        if not self._is_closed and (self._task is None or self._task.done()):
            self._waits_since, self._is_overdue = now, False
            self._task = asyncio.create_task(self._read(now))

    async def _finish(self) -> None:
        if self._task and not self._task.done() and not self._is_overdue:
            _, late = await asyncio.wait([self._task], timeout=PATIENCE_S)
            if late:
                self._is_overdue = True
                self._fail(UnreachableError(f"{self.reader.origin}: no answer in {PATIENCE_S:g}s"))

    async def _read(self, now: datetime) -> None:
        try:
            content = await self.reader.read(now)
        except NoDataError as error:
            self._fail(error)
            self._failures, self._wait = 0, self.policy.every
        except (InputError, UnreachableError) as error:
            self._fail(error)
        except Exception as error:  # a fault of ours must not cost the other sources
            if not self._failures:
                _log.exception("reading a source crashed", source=self.name)
            self._fail(
                UnreachableError(f"{self.reader.origin}: failed with {type(error).__name__}")
            )
        else:
            if content != self.content:
                self.content, self.wrong_cells, self.has_changed = content, (), True
            self.failure, self._failures, self._has_failed_a_plan = None, 0, False
            self.read_at, self._wait = now, self.policy.every

    def _fail(self, error: InputError | UnreachableError) -> None:
        policy = self.policy
        wait = policy.first_retry * 2 ** min(self._failures, _MAX_DOUBLINGS)
        self._wait = min(wait, policy.longest_retry)
        if isinstance(error, UnreachableError):
            self._wait = max(self._wait, error.retry_after)
        self._waits_since = None  # from the failure on, which may have been slow to come
        self.failure, self._failures = error.with_traceback(None), self._failures + 1
        if not policy.is_remote:
            self.content, self.wrong_cells = None, ()
