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
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import structlog

from ems.daemon.loop import Daemon
from ems.errors import EmsError
from ems.operations.views.cycles import CycleTimes
from ems.operations.views.steps import PlanKeeper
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
    _exempt_from_sweeps("the daemon")
    keeper = _Keeper(daemon)
    daemon.cycle_listeners += [PlanKeeper(daemon).after_cycle, keeper.after_cycle]
    task = asyncio.create_task(keeper.run())
    try:
        await keeper.has_tried.wait()
        yield
    finally:
        # Errands must end while the recorder can audit them, and before their solver does.
        task.cancel()
        await keeper.pending_calls.interrupt()
        await asyncio.wait([task])
        await keeper.pending_calls.interrupt()  # those that came while the server closed


@cache
def _exempt_from_sweeps(_loaded: str) -> None:
    """Once for each. A sweep of all modules for garbage stops every thread for over 100 ms."""
    gc.freeze()
    gc.collect()  # or the next sweep would wait for garbage in proportion to what is frozen


@dataclass(frozen=True)
class _Terms:
    settings: WebSettings
    certificate_changed_ns: int | None
    tls: ssl.SSLContext | None = field(compare=False)


class _Keeper:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._cycles = daemon, CycleTimes(daemon.clock.now())
        self._wiring, self.pending_calls = daemon.runtime, PendingCalls()
        self._terms: _Terms | None = None
        self._opened_for: object = None
        self._why_as_before = ""
        self._is_outdated = asyncio.Event()
        self.has_tried = asyncio.Event()

    def after_cycle(self, seconds: float) -> None:
        if self._daemon.snapshot:
            self._cycles.add(self._daemon.snapshot.time, seconds)
        if self._wiring is not self._daemon.runtime:  # the site was reloaded
            self._wiring = self._daemon.runtime
            if self._daemon.url and self._fingerprint(self._usable_terms()) == self._opened_for:
                self._note_open()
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
        tokens, terms = Tokens(daemon.services.state_dir), self._usable_terms()
        with listen(terms.settings) as listening:
            self._terms, self._opened_for = terms, self._fingerprint(terms)
            daemon.url = url_of(listening, terms.settings)
            self._note_open()
            _log.info("console ready", url=daemon.url)
            self.has_tried.set()
            try:
                # The web framework is large and slow to load, so it waits for the first visitor.
                await self._await_visitor(listening)
                if not self._is_outdated.is_set():
                    await self._answer(listening, terms, tokens)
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

    async def _answer(self, listening: socket.socket, terms: _Terms, tokens: Tokens) -> None:
        stop, loop = threading.Event(), asyncio.get_running_loop()

        def run_server() -> None:
            from ems.web.app import create_app
            from ems.web.backend import Backend
            from ems.web.gate import Gate
            from ems.web.server import serve

            _exempt_from_sweeps("the web framework")
            backend = Backend(self._daemon, loop, self._cycles, self.pending_calls)
            gate = Gate(create_app(backend), terms.settings, tokens, backend.refuse)
            serve(gate, listening, terms.tls, stop)

        server = loop.run_in_executor(None, run_server)
        server.add_done_callback(lambda _: self._is_outdated.set())
        try:
            await self._is_outdated.wait()
            await self.pending_calls.finish()  # the reload that caused this may be among them
        finally:
            stop.set()
            await asyncio.wait([server])
        server.result()

    def _usable_terms(self) -> _Terms:
        """The site's, or else those last served on. Raises EmsError if there are neither."""
        settings, self._why_as_before = self._daemon.site.web, ""
        try:
            return _Terms(settings, _changed_ns(settings.certificate), tls_context(settings))
        except EmsError as error:
            if self._terms is None:
                raise
            self._why_as_before = str(error)
            return self._terms

    def _note_open(self) -> None:
        if cause := self._why_as_before:
            self._daemon.alarms.set(
                "server", "web", f"the console and the API run as before the reload: {cause}"
            )
        else:
            self._daemon.alarms.clear("server", "web")

    def _fingerprint(self, terms: _Terms) -> object:
        """What must be new for a reload to cut the open connections."""
        state_dir = self._daemon.services.state_dir
        return terms, [_changed_ns(token_path(state_dir, role)) for role in ROLES]


def _changed_ns(file: Path | None) -> int | None:
    try:
        return file.stat().st_mtime_ns if file else None
    except OSError:
        return None
