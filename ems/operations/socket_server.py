"""The Unix socket in the state directory. Whoever may open it may command the daemon."""

from __future__ import annotations

import asyncio
import json
import pwd
import socket
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path
from typing import Any

from ems.errors import EmsError, InputError
from ems.operations.commands import Operations
from ems.operations.requests import ACTIONS
from ems.operations.socket_client import MAX_REQUEST_BYTES, socket_address
from ems.state_dir import SOCKET

_CREDENTIALS = struct.Struct("iII")  # process, user and group
_LONGEST_SILENCE_S = 10.0


@asynccontextmanager
async def serve(state_dir: Path, operations: Operations) -> AsyncIterator[None]:
    """Call this with the directory claimed: a socket that is there is then a dead daemon's."""
    clients: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = asyncio.create_task(_converse(operations, reader, writer))
        clients.add(client)
        client.add_done_callback(clients.discard)

    server = await asyncio.start_unix_server(accept, sock=_bind(state_dir), limit=MAX_REQUEST_BYTES)
    try:
        yield
    finally:
        server.close()
        (state_dir / SOCKET).unlink(missing_ok=True)
        for client in clients:
            client.cancel()
        await asyncio.gather(*clients, return_exceptions=True)


def _bind(state_dir: Path) -> socket.socket:
    path = state_dir / SOCKET
    listener = socket.socket(socket.AF_UNIX)
    try:
        path.unlink(missing_ok=True)
        with socket_address(state_dir) as address:
            listener.bind(address)
        path.chmod(0o660)  # before it listens, so nobody else can ever connect
    except OSError as error:
        listener.close()
        raise EmsError(f"{path} cannot be created: {error.strerror}") from None
    return listener


async def _converse(
    operations: Operations, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    with closing(writer), suppress(ConnectionError, TimeoutError):
        try:
            peer = writer.get_extra_info("socket")
            answer: dict[str, Any] = {"result": await _perform(operations, reader, peer)}
        except EmsError as error:
            answer = {"error": str(error), "exit_status": error.exit_status}
        writer.write(json.dumps(answer).encode() + b"\n")
        await asyncio.wait_for(writer.drain(), _LONGEST_SILENCE_S)


async def _perform(
    operations: Operations, reader: asyncio.StreamReader, peer: socket.socket
) -> dict[str, Any]:
    _, user_id, _ = _CREDENTIALS.unpack(
        peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    )
    try:
        request = json.loads(await asyncio.wait_for(reader.readline(), _LONGEST_SILENCE_S))
        name, arguments = str(request["operation"]), request.get("arguments", {})
    except (ValueError, KeyError, TypeError, RecursionError):
        form = '{"operation": NAME, "arguments": {...}}'
        raise InputError(f"send {form} in one line of up to {MAX_REQUEST_BYTES} bytes") from None
    # A name may have to come from a directory server, so it is asked for only when needed.
    who = await asyncio.to_thread(user_name, user_id) if name in ACTIONS else ""
    return await operations.perform(name, arguments, who)


def user_name(user_id: int) -> str:
    try:
        return pwd.getpwuid(user_id).pw_name
    except KeyError:
        return f"uid {user_id}"
