"""The solver's process: pickled requests on standard input, answers on standard output."""

from __future__ import annotations

import ctypes
import os
import pickle
import pkgutil
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ems.errors import EmsError
from ems.history.plans import PackedPlan

LENGTH_BYTES = 8
_PR_SET_PDEATHSIG = 1


def frame(message: object) -> bytes:
    body = pickle.dumps(message)
    return len(body).to_bytes(LENGTH_BYTES) + body


def unexpected(subject: str, error: Exception) -> EmsError:
    """One line for the operator, with the traceback as a note for the log."""
    failure = EmsError(f"{subject} failed: {type(error).__name__}: {error}")
    failure.add_note("".join(traceback.format_exception(error)))
    return failure


def _answer(solve: Callable[[Any], Any], request: Any) -> object:
    """The plan with its stored form, or the error."""
    try:
        plan = solve(request)
    except EmsError as error:
        return error
    except Exception as error:
        return unexpected("the solver", error)
    try:
        return plan, PackedPlan.of(request, plan)
    except Exception:  # the plan is still good, and the recorder logs the same fault
        return plan, None


def _drop_raised_priority() -> None:
    """A daemon at a negative niceness goes first. Above 0, a busy host would starve the solver."""
    if (niceness := os.nice(0)) < 0:
        os.nice(-niceness)


def _serve(function: str) -> None:
    if sys.platform == "linux":
        # A closed pipe ends an idle solver. This ends a busy one, however the daemon died.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    _drop_raised_priority()
    requests = sys.stdin.buffer
    with suppress(BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # what a solver library prints must not get into the answers
        solve = pkgutil.resolve_name(function)
        answers.write(frame("ready"))
        answers.flush()
        while length := int.from_bytes(requests.read(LENGTH_BYTES)):
            answers.write(frame(_answer(solve, pickle.loads(requests.read(length)))))
            answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
