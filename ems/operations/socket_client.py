"""An operator's side of the daemon's socket: one line of JSON each way. Keep its imports light."""

from __future__ import annotations

import json
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ems.errors import EmsError, InputError
from ems.state_dir import SOCKET

MAX_REQUEST_BYTES = 4096
_LONGEST_ADDRESS_BYTES = 100


class NoDaemonError(EmsError):
    pass


@contextmanager
def socket_address(state_dir: Path) -> Iterator[str]:
    """A name for the socket that fits the kernel's 108 bytes, however long the directory's is."""
    path = state_dir / SOCKET
    if len(os.fsencode(path)) <= _LONGEST_ADDRESS_BYTES:
        yield str(path)
        return
    directory = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{directory}/{SOCKET}"
    finally:
        os.close(directory)


def call(
    state_dir: Path,
    operation: str,
    timeout_s: float | None,
    arguments: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The result of one of `Operations`. Its errors are raised here."""
    request = json.dumps({"operation": operation, "arguments": arguments or {}}).encode()
    if len(request) >= MAX_REQUEST_BYTES:
        raise InputError(f"the arguments are too long: a request has {MAX_REQUEST_BYTES} bytes")
    try:
        line = _exchange(state_dir, request, timeout_s)
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NoDaemonError(
            f"no daemon is running in {state_dir}: start one with `ems run --site SITE`, "
            "or give its --state-dir"
        ) from None
    except PermissionError:
        raise EmsError(
            f"no access to {state_dir}: run this as the daemon's user, or in its group"
        ) from None
    except TimeoutError:
        raise EmsError(f"the daemon in {state_dir} did not answer in {timeout_s} s") from None
    except OSError as error:
        raise EmsError(f"the daemon in {state_dir} cannot be reached: {error.strerror}") from None
    if not line.endswith(b"\n"):
        raise EmsError(f"the daemon in {state_dir} stopped before it answered")
    answer = json.loads(line)
    if "error" in answer:
        is_bad_input = answer["exit_status"] == InputError.exit_status
        raise (InputError if is_bad_input else EmsError)(answer["error"])
    return dict(answer["result"])


def _exchange(state_dir: Path, request: bytes, timeout_s: float | None) -> bytes:
    with socket.socket(socket.AF_UNIX) as connection, socket_address(state_dir) as address:
        connection.settimeout(timeout_s)
        connection.connect(address)
        connection.sendall(request + b"\n")
        with connection.makefile("rb") as answers:
            return answers.readline()
