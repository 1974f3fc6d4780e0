"""The daemon's handle on the OPC UA server's process."""

from __future__ import annotations

import asyncio
import json
import os
import pickle
import socket
import sys
from asyncio.subprocess import PIPE, Process
from contextlib import suppress
from typing import Any, Self

from ems.errors import EmsError
from ems.scada.config import ServerConfig
from ems.scada.values import Values

_START_TIMEOUT_S = 120.0
_HUNG_AFTER_S = 30.0


class ServerProcess:
    """One run of the process. Any failure is an EmsError."""

    _process: Process

    def __init__(self, config: ServerConfig) -> None:
        self.config = config
        self._published: Values = {}
        self._is_listening = False

    async def __aenter__(self) -> Self:
        await asyncio.to_thread(_check_port, *self.config.address)
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "ems.scada.server"),
            stdin=PIPE,
            stdout=PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C goes to the daemon alone
        )
        assert self._process.stdin
        self._process.stdin.write(pickle.dumps(self.config))
        return self

    async def __aexit__(self, *_: object) -> None:
        with suppress(ProcessLookupError):
            self._process.kill()
        await self._process.communicate()

    async def publish(self, values: Values) -> None:
        """Send the values that changed. Nodes that are no longer among them get no data."""
        values = {name: (kind, None) for name, (kind, _) in self._published.items()} | values
        changes = {name: each for name, each in values.items() if self._published.get(name) != each}
        self._published = values
        await self.send("values", changes)

    async def send(self, kind: str, content: object) -> None:
        assert self._process.stdin
        with suppress(ConnectionError):  # `receive` has the cause
            self._process.stdin.write(pickle.dumps((kind, content)))
            await self._process.stdin.drain()

    async def receive(self) -> dict[str, Any]:
        """The next event. Keep sending meanwhile: without acknowledgements it counts as hung."""
        while (message := await self._next_message())["event"] == "taken":
            pass
        if message["event"] == "failed":
            raise EmsError(message["cause"])
        self._is_listening |= message["event"] == "listening"
        return message

    async def _next_message(self) -> dict[str, Any]:
        assert self._process.stdout
        try:
            async with asyncio.timeout(_HUNG_AFTER_S if self._is_listening else _START_TIMEOUT_S):
                line = await self._process.stdout.readline()
        except TimeoutError:
            raise EmsError("its process hangs") from None
        if not line:
            raise EmsError(f"its process ended with status {await self._process.wait()}")
        return dict(json.loads(line))


def _check_port(host: str, port: int) -> None:
    """Check that the port is free, which is much cheaper than starting the process."""
    try:
        family, *_ = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        socket.create_server((host, port), family=family).close()
    except socket.gaierror:
        raise EmsError(f"the host name '{host}' is not known") from None
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise EmsError(f"cannot listen on port {port} of {host}: {cause}") from None
