"""uvicorn with connection limits. It runs on its own thread, where it gets no signals."""

from __future__ import annotations

import asyncio
import logging
import socket
import ssl
import threading
from functools import partial
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from ems.web import limits

_SHUTDOWN_TIMEOUT_S = 1


class _LimitedListener(socket.socket):
    """Limits connections at accept: uvicorn learns of one only after its TLS handshake."""

    def __init__(self, listening: socket.socket) -> None:
        super().__init__(fileno=listening.dup().detach())
        self._accepted: list[socket.socket] = []

    def accept(self) -> tuple[socket.socket, Any]:
        connection, address = super().accept()
        self._accepted = [each for each in self._accepted if each.fileno() >= 0]
        if len(self._accepted) >= limits.MAX_CONNECTIONS:
            connection.close()
            raise ConnectionAbortedError  # which asyncio takes for a client that has left
        self._accepted.append(connection)
        return connection, address


class _LimitedProtocol(H11Protocol):
    """Drops idle connections, which uvicorn would keep until the daemon has no descriptors left."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._watch()

    def _watch(self) -> None:
        self.loop.call_later(limits.IDLE_TIMEOUT_S, self._drop_if_idle, self.headers)

    def _drop_if_idle(self, request_before: object) -> None:
        is_answering = self.cycle and not (self.cycle.response_complete or self.flow.write_paused)
        if self.headers is request_before and not is_answering:
            self.transport.abort()
        elif self in self.connections:
            self._watch()


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, stop: threading.Event) -> None:
        super().__init__(config)
        self._stop = stop

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        """Create the listeners here, as uvicorn's own cannot be given a handshake timeout."""
        await super().startup([])
        tls = self.config.ssl
        for listening in sockets or ():
            server = await asyncio.get_running_loop().create_server(
                partial(_LimitedProtocol, self.config, self.server_state, self.lifespan.state),
                sock=_LimitedListener(listening),
                backlog=limits.MAX_CONNECTIONS,
                ssl=tls,
                ssl_handshake_timeout=limits.IDLE_TIMEOUT_S if tls else None,
            )
            self.servers.append(server)

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or self._stop.is_set()


def serve(
    app: ASGIApp, listening: socket.socket, tls: ssl.SSLContext | None, stop: threading.Event
) -> None:
    """Blocks until `stop` is set."""
    config = uvicorn.Config(
        app,
        http=_LimitedProtocol,
        ws="none",
        lifespan="off",
        log_config=None,
        log_level=logging.ERROR,  # it warns of each malformed request, so anyone could fill the log
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=int(limits.IDLE_TIMEOUT_S),
        timeout_graceful_shutdown=_SHUTDOWN_TIMEOUT_S,
        h11_max_incomplete_event_size=limits.MAX_HEADER_BYTES,
    )
    config.load()
    config.ssl = tls
    asyncio.run(_Server(config, stop).serve([listening]))
