"""Runs tasks in worker processes."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.queues import SimpleQueue
from typing import Any

from ems.errors import EmsError
from ems.studies.backtest.tasks import Task

_LOOKS_EVERY_S = 0.2
_efforts: SimpleQueue[int]


def run_tasks(
    tasks: Sequence[Task], jobs: int, advance: Callable[[int], None]
) -> Iterator[tuple[Task, dict[str, Any]]]:
    """Each task with its result, as they finish."""
    if min(jobs, len(tasks)) <= 1:
        yield from ((task, task.run(advance)) for task in tasks)
        return
    context, others = multiprocessing.get_context("spawn"), multiprocessing.active_children()
    efforts: SimpleQueue[int] = context.SimpleQueue()
    with ProcessPoolExecutor(min(jobs, len(tasks)), context, _begin, (efforts,)) as pool:
        try:
            # Workers inherit the mask, so that Ctrl-C reaches this process alone.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            try:
                waiting = {pool.submit(_run, task): task for task in tasks}
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            while waiting:
                done, _ = wait(waiting, _LOOKS_EVERY_S, "FIRST_COMPLETED")
                while not efforts.empty():
                    advance(efforts.get())
                yield from ((waiting.pop(future), future.result()) for future in done)
        except BrokenProcessPool:
            cause = "a worker crashed or was killed: if memory is short, carry on with fewer --jobs"
            raise EmsError(cause) from None
        finally:
            for worker in set(multiprocessing.active_children()) - set(others):
                worker.kill()


def _begin(efforts: SimpleQueue[int]) -> None:
    global _efforts  # a queue reaches a worker only at its start
    _efforts = efforts
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(task: Task) -> dict[str, Any]:
    return task.run(_efforts.put)
