"""Options and the daemon call that the operator's commands share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ems.errors import InputError
from ems.operations.socket_client import call
from ems.state_dir import find_state_dir

StateDirOption = Annotated[
    Path | None,
    typer.Option(
        "--state-dir",
        metavar="DIR",
        readable=False,
        help="The daemon's database and socket. "
        "By default $EMS_STATE_DIR, or else ~/.local/state/microgrid-ems.",
    ),
]
NoteOption = Annotated[
    str | None, typer.Option("--note", metavar="TEXT", help="Why, for the audit log.")
]

_TIMEOUT_S = 60
_STATUS_TIMEOUT_S = 10
# These wait for a plan, and the daemon puts a limit on every stage of planning.
_TIMEOUTS_S = dict.fromkeys(("replan", "strategy", "reload", "cancel")) | {
    "status": _STATUS_TIMEOUT_S
}
_FLAGS = {
    "start": "--from",
    "end": "--to",
    "duration": "--for",
    "kw": "KW",
    "ids": "ID",
    "id": "ID",
}
_FLAGS |= {name: f"--{name}" for name in ("note", "step", "limit", "of")}


def ask(state_dir: Path | None, operation: str, **arguments: Any) -> dict[str, Any]:
    with naming_flags():
        timeout_s = _TIMEOUTS_S.get(operation, _TIMEOUT_S)
        return call(find_state_dir(state_dir), operation, timeout_s, given(arguments))


def given(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


@contextmanager
def naming_flags() -> Iterator[None]:
    """Rewrite an InputError to name the flags that were typed, not the daemon's arguments."""
    try:
        yield
    except InputError as error:
        parts = (line.partition(": ") for line in str(error).splitlines())
        raise InputError(
            *(_FLAGS.get(place, place) + "".join(rest) for place, *rest in parts)
        ) from None
