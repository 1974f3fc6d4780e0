"""Tracks the server thread's calls on the daemon's loop. All of this runs on that loop."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable
from typing import Any, TypeVar

from ems.errors import EmsError

_Result = TypeVar("_Result")


class PendingCalls:
    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()

    async def run(self, work: Awaitable[_Result]) -> _Result:
        task = asyncio.current_task()
        assert task
        self._tasks.add(task)
        try:
            return await work
        except asyncio.CancelledError:  # the client still needs a response
            raise EmsError("the daemon stopped before this was confirmed") from None
        finally:
            self._tasks.discard(task)

    async def finish(self) -> None:
        """Wait for the calls that have started so far."""
        if self._tasks:
            await asyncio.wait(self._tasks.copy())

    async def interrupt(self) -> None:
        for task in self._tasks:
            task.cancel()
        await self.finish()
