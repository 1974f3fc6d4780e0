"""Keeps the HTTP server open beside a daemon. Nothing that goes wrong here stops control."""

from __future__ import annotations

import asyncio
import gc
import socket
import ssl
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cache

import structlog

from ems.errors import EmsError
from ems.service.daemon import Daemon
from ems.service.views.cycles import CycleTimes
from ems.service.views.steps import PlanKeeper
from ems.web.listener import listen, tls_context, url_of
from ems.web.tokens import ROLES, Tokens, token_path

_RETRY_S = 5.0
# A cycle gives up the interpreter at each socket call. This is how soon it has it back from a
# busy thread; Python's own 5 ms add up to more than a cycle may take.
_SWITCH_INTERVAL_S = 0.0005

_log = structlog.get_logger(__name__)


@asynccontextmanager
async def serving_http(daemon: Daemon) -> AsyncIterator[None]:
    """Sets `daemon.url`, or raises an alarm that says why there is none, and keeps trying."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    _exempt_from_sweeps("the daemon")
    keeper = _Keeper(daemon)
    daemon.cycle_listeners += [PlanKeeper(daemon).after_cycle, keeper.after_cycle]
    task = asyncio.create_task(keeper.run())
    try:
        await keeper.has_tried.wait()
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


@cache
def _exempt_from_sweeps(_loaded: str) -> None:
    """Once for each. A sweep of all modules for garbage stops every thread for over 100 ms."""
    gc.freeze()
    gc.collect()  # or the next sweep would wait for garbage in proportion to what is frozen


class _Keeper:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._cycles = daemon, CycleTimes(daemon.clock.now())
        self._wiring, self._opened_for = daemon.wiring, self._fingerprint()
        self._is_outdated = asyncio.Event()
        self.has_tried = asyncio.Event()

    def after_cycle(self, seconds: float) -> None:
        if self._daemon.snapshot:
            self._cycles.add(self._daemon.snapshot.time, seconds)
        if self._wiring is not self._daemon.wiring:  # the site was reloaded
            self._wiring = self._daemon.wiring
            if self._fingerprint() != self._opened_for:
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
        daemon, settings = self._daemon, self._daemon.site.web
        tokens, tls = Tokens(daemon.around.state_dir), tls_context(settings)
        self._opened_for = self._fingerprint()
        with listen(settings) as listening:
            daemon.url = url_of(listening, settings)
            daemon.alarms.clear("server", "web")
            _log.info("console ready", url=daemon.url)
            self.has_tried.set()
            try:
                # The web framework is large and slow to load, so it waits for the first visitor.
                await self._await_visitor(listening)
                if not self._is_outdated.is_set():
                    await self._answer(listening, tls, tokens)
            finally:
                daemon.url = None

    async def _await_visitor(self, listening: socket.socket) -> None:
        loop, waiting = asyncio.get_running_loop(), asyncio.create_task(self._is_outdated.wait())
        loop.add_reader(listening, waiting.cancel)
        try:
            await asyncio.wait([waiting])
        finally:
            loop.remove_reader(listening)
            waiting.cancel()

    async def _answer(
        self, listening: socket.socket, tls: ssl.SSLContext | None, tokens: Tokens
    ) -> None:
        stop = threading.Event()
        loop, settings = asyncio.get_running_loop(), self._daemon.site.web

        def run_server() -> None:
            from ems.web.app import create_app
            from ems.web.backend import Backend
            from ems.web.gate import Gate
            from ems.web.server import serve

            _exempt_from_sweeps("the web framework")
            backend = Backend(self._daemon, loop, self._cycles)
            serve(Gate(create_app(backend), settings, tokens, backend.refuse), listening, tls, stop)

        server = loop.run_in_executor(None, run_server)
        server.add_done_callback(lambda _: self._is_outdated.set())
        try:
            await self._is_outdated.wait()
        finally:
            stop.set()
            await asyncio.wait([server])
        server.result()

    def _fingerprint(self) -> object:
        """What must be new for a reload to cut the open connections."""
        settings, state_dir = self._daemon.site.web, self._daemon.around.state_dir
        files = [settings.certificate, *(token_path(state_dir, role) for role in ROLES)]
        changed_at = {}
        for file in filter(None, files):
            with suppress(OSError):
                changed_at[file] = file.stat().st_mtime_ns
        return settings, changed_at
