"""Polls one source in the background, with back-off after a failure."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal

import structlog

from ems.data.reader import NoDataError
from ems.errors import InputError, Problem
from ems.forecast.sources.cache import SourceCache
from ems.forecast.sources.reader import Content, Reader, UnreachableError, no_data_message

State = Literal["waiting", "ok", "no_data", "unreachable", "invalid"]

READ_TIMEOUT_S = 10.0
_MAX_DOUBLINGS = 16

_log = structlog.get_logger(__name__)


class Feed:
    def __init__(self, name: str, kind: str, reader: Reader, cache: SourceCache) -> None:
        self.name, self.kind, self.reader, self.cache = name, kind, reader, cache
        self.policy = reader.policy
        self.content: Content | None = None
        """None while the source cannot be read; a remote source keeps its last reply."""
        self.has_changed = False
        self.failure: InputError | UnreachableError | None = None
        self.cell_problems: Sequence[Problem] = ()
        """The problems that screening found in the content."""
        self.read_at: datetime | None = None
        self._failures = 0
        self._has_failed_a_plan = False
        self._waits_since: datetime | None = None
        self._wait: timedelta | None = timedelta(0) if self.policy.is_remote else None
        self._task: asyncio.Task[None] | None = None
        self._is_overdue = self._is_closed = False

    @property
    def problems(self) -> list[Problem]:
        if isinstance(self.failure, InputError) and not isinstance(self.failure, NoDataError):
            return self.failure.problems
        return list(dict.fromkeys([*(self.content or Content()).problems, *self.cell_problems]))

    @property
    def state(self) -> State:
        if isinstance(self.failure, UnreachableError):
            return "unreachable"
        if self.problems:
            return "invalid"
        if self.failure or self._no_data_message:
            return "no_data"
        return "ok" if self.content else "waiting"

    @property
    def message(self) -> str:
        is_invalid = self.state == "invalid"
        return str(
            InputError(*self.problems) if is_invalid else self.failure or self._no_data_message
        )

    @property
    def is_alarming(self) -> bool:
        """Whether to raise an alarm. One late reply between two plans raises none."""
        is_lasting = self._failures > 1 or self._has_failed_a_plan
        return self.state == "invalid" or (self.state == "unreachable" and is_lasting)

    def poll(self, now: datetime) -> None:
        """Start a read if one is due. Never waits."""
        self._waits_since = self._waits_since or now
        if self._wait is not None and abs(now - self._waits_since) >= self._wait:
            self._start_read(now)

    async def refresh(self, now: datetime) -> None:
        """Read for a plan. A read that has timed out for one plan delays no other."""
        if not self.policy.is_remote:
            await self._await_read()  # it may have begun before the change that the plan is for
            self._start_read(now)
            await self._await_read()
        elif self.content is None and not self.failure:
            self.poll(now)
            if (await asyncio.to_thread(self.cache.table)).empty:
                await self._await_read()
        self._has_failed_a_plan = self.state == "unreachable"

    async def close(self) -> None:
        self._is_closed = True
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    @property
    def _no_data_message(self) -> str:
        if self.content is None or self.read_at is None:
            return ""
        return no_data_message(self.content, self.reader.origin, self.read_at)

    def _start_read(self, now: datetime) -> None:
        if not self._is_closed and (self._task is None or self._task.done()):
            self._waits_since, self._is_overdue = now, False
            self._task = asyncio.create_task(self._read(now))

    async def _await_read(self) -> None:
        if self._task and not self._task.done() and not self._is_overdue:
            _, late = await asyncio.wait([self._task], timeout=READ_TIMEOUT_S)
            if late:
                self._is_overdue = True
                self._fail(
                    UnreachableError(f"{self.reader.origin}: no answer in {READ_TIMEOUT_S:g}s")
                )

    async def _read(self, now: datetime) -> None:
        try:
            content = await self.reader.read(now)
        except NoDataError as error:
            self._fail(error)
            self._failures, self._wait = 0, self.policy.every
        except (InputError, UnreachableError) as error:
            self._fail(error)
        except Exception as error:  # a bug must not take the other sources down
            if not self._failures:
                _log.exception("reading a source crashed", source=self.name)
            self._fail(
                UnreachableError(f"{self.reader.origin}: failed with {type(error).__name__}")
            )
        else:
            if content != self.content:
                self.content, self.cell_problems, self.has_changed = content, (), True
            self.failure, self._failures, self._has_failed_a_plan = None, 0, False
            self.read_at, self._wait = now, self.policy.every

    def _fail(self, error: InputError | UnreachableError) -> None:
        policy = self.policy
        wait = policy.first_retry * 2 ** min(self._failures, _MAX_DOUBLINGS)
        self._wait = min(wait, policy.max_retry)
        if isinstance(error, UnreachableError):
            self._wait = max(self._wait, error.retry_after)
        self._waits_since = None  # from the failure on, which may have been slow to come
        self.failure, self._failures = error.with_traceback(None), self._failures + 1
        if not policy.is_remote:
            self.content, self.cell_problems = None, ()
