"""Supervises the HTTP server beside a daemon. No failure here stops control."""

from __future__ import annotations

import asyncio
import gc
import socket
import ssl
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import structlog

from ems.daemon.loop import Daemon
from ems.errors import EmsError
from ems.operations.views.cycle_times import CycleTimes
from ems.operations.views.quarter_hours import PlannedValuesRecorder
from ems.site.web import WebSettings
from ems.web.listener import listen, tls_context, url_of
from ems.web.pending_calls import PendingCalls
from ems.web.tokens import ROLES, Tokens, token_path

_RETRY_S = 5.0
# A cycle gives up the interpreter at each socket call. This is how soon it has it back from a
# busy thread; Python's own 5 ms add up to more than a cycle may take.
_SWITCH_INTERVAL_S = 0.0005
# A cycle of a large site makes thousands of short-lived objects. At Python's own 700, they are
# swept ten times in each cycle, and the survivors bring on full sweeps.
_ALLOCATIONS_PER_COLLECTION = 20_000

_log = structlog.get_logger(__name__)


@asynccontextmanager
async def serving_http(daemon: Daemon) -> AsyncIterator[None]:
    """Sets `daemon.url`, or raises an alarm that says why there is none, and keeps trying."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    _freeze_heap("the daemon")
    supervisor = _Supervisor(daemon)
    daemon.cycle_listeners += [PlannedValuesRecorder(daemon).after_cycle, supervisor.after_cycle]
    task = asyncio.create_task(supervisor.run())
    try:
        await supervisor.has_tried.wait()
        yield
    finally:
        # Pending calls must end while the recorder can audit them, and before their solver does.
        task.cancel()
        await supervisor.pending_calls.interrupt()
        await asyncio.wait([task])
        await supervisor.pending_calls.interrupt()  # those that came while the server closed


@cache
def _freeze_heap(_loaded: str) -> None:
    """Freeze the heap once for each argument. A full collection stops all threads for 100 ms."""
    gc.freeze()
    gc.collect()  # or the next collection would wait for garbage in proportion to what is frozen


@dataclass(frozen=True)
class _ServerConfig:
    settings: WebSettings
    certificate_changed_ns: int | None
    tls: ssl.SSLContext | None = field(compare=False)


class _Supervisor:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._cycles = daemon, CycleTimes(daemon.clock.now())
        self._runtime, self.pending_calls = daemon.runtime, PendingCalls()
        self._config: _ServerConfig | None = None
        self._opened_for: object = None
        self._reload_error = ""
        self._is_outdated = asyncio.Event()
        self.has_tried = asyncio.Event()

    def after_cycle(self, seconds: float) -> None:
        if self._daemon.snapshot:
            self._cycles.add(self._daemon.snapshot.time, seconds)
        if self._runtime is not self._daemon.runtime:  # the site was reloaded
            self._runtime = self._daemon.runtime
            if self._daemon.url and self._fingerprint(self._usable_config()) == self._opened_for:
                self._update_alarm()
            else:
                self._is_outdated.set()

    async def run(self) -> None:
        while True:
            self._is_outdated.clear()
            try:
                await self._serve()
            except Exception as error:
                cause = error if isinstance(error, EmsError) else repr(error)
                self._daemon.alarms.set(
                    "server", "web", f"the console and the API are off: {cause}"
                )
                self.has_tried.set()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._is_outdated.wait(), _RETRY_S)

    async def _serve(self) -> None:
        daemon = self._daemon
        tokens, config = Tokens(daemon.services.state_dir), self._usable_config()
        with listen(config.settings) as listening:
            self._config, self._opened_for = config, self._fingerprint(config)
            daemon.url = url_of(listening, config.settings)
            self._update_alarm()
            _log.info("console ready", url=daemon.url)
            self.has_tried.set()
            try:
                # The web framework is large and slow to load, so it waits for the first client.
                await self._await_client(listening)
                if not self._is_outdated.is_set():
                    await self._run_app(listening, config, tokens)
            finally:
                daemon.url = None

    async def _await_client(self, listening: socket.socket) -> None:
        loop, waiting = asyncio.get_running_loop(), asyncio.create_task(self._is_outdated.wait())
        loop.add_reader(listening, waiting.cancel)
        try:
            await asyncio.wait([waiting])
        finally:
            loop.remove_reader(listening)
            waiting.cancel()

    async def _run_app(
        self, listening: socket.socket, config: _ServerConfig, tokens: Tokens
    ) -> None:
        stop, loop = threading.Event(), asyncio.get_running_loop()

        def run_server() -> None:
            from ems.web.app import create_app
            from ems.web.backend import Backend
            from ems.web.security import SecurityMiddleware
            from ems.web.server import serve

            _freeze_heap("the web framework")
            backend = Backend(self._daemon, loop, self._cycles, self.pending_calls)
            middleware = SecurityMiddleware(
                create_app(backend), config.settings, tokens, backend.refuse
            )
            serve(middleware, listening, config.tls, stop)

        server = loop.run_in_executor(None, run_server)
        server.add_done_callback(lambda _: self._is_outdated.set())
        try:
            await self._is_outdated.wait()
            await self.pending_calls.finish()  # the reload that caused this may be among them
        finally:
            stop.set()
            await asyncio.wait([server])
        server.result()

    def _usable_config(self) -> _ServerConfig:
        """The site's configuration, or else the last one served. Without either, EmsError."""
        settings, self._reload_error = self._daemon.site.web, ""
        try:
            return _ServerConfig(settings, _changed_ns(settings.certificate), tls_context(settings))
        except EmsError as error:
            if self._config is None:
                raise
            self._reload_error = str(error)
            return self._config

    def _update_alarm(self) -> None:
        if cause := self._reload_error:
            self._daemon.alarms.set(
                "server", "web", f"the console and the API run as before the reload: {cause}"
            )
        else:
            self._daemon.alarms.clear("server", "web")

    def _fingerprint(self, config: _ServerConfig) -> object:
        """What must change for a reload to restart the server."""
        state_dir = self._daemon.services.state_dir
        return config, [_changed_ns(token_path(state_dir, role)) for role in ROLES]


def _changed_ns(file: Path | None) -> int | None:
    try:
        return file.stat().st_mtime_ns if file else None
    except OSError:
        return None
