"""Supervises the OPC UA server while the site has one. A failure only raises an alarm."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import structlog

from ems.daemon.loop import Daemon
from ems.daemon.site_runtime import CheckedSite
from ems.errors import EmsError
from ems.operations.commands import Operations
from ems.operations.requests import Action
from ems.scada.config import ServerConfig
from ems.scada.process import ServerProcess
from ems.scada.values import PlanValues, Values, status_values

PUBLISH_EVERY_S = 1.0
RETRY_AFTER_S = 10.0

_log = structlog.get_logger(__name__)


@asynccontextmanager
async def serving_opcua(daemon: Daemon) -> AsyncIterator[None]:
    task = asyncio.create_task(_Supervisor(daemon).run())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


class _Supervisor:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._operations = daemon, Operations(daemon)
        self._plan = PlanValues(None)
        self._read_for: CheckedSite | None = None
        self._config: ServerConfig | None = None
        self._reload_error = ""

    async def run(self) -> None:
        while True:
            try:
                if config := await self._current_config():
                    await self._serve(config)
                else:
                    self._daemon.alarms.clear("server", "opcua")
                    await asyncio.sleep(PUBLISH_EVERY_S)
            except Exception as error:
                first = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
                cause = first if isinstance(first, EmsError) else repr(first)
                self._daemon.alarms.set("server", "opcua", f"the OPC UA server is down: {cause}")
                await asyncio.sleep(RETRY_AFTER_S)

    async def _current_config(self) -> ServerConfig | None:
        """The configuration, reread at each reload. The old one stays if a secret is unreadable."""
        checked = self._daemon.runtime.setup
        if checked is not self._read_for:
            settings = checked.site.opcua_server
            try:
                self._config = (
                    await asyncio.to_thread(ServerConfig.of, settings) if settings else None
                )
            except EmsError as error:
                if self._config is None:
                    raise
                self._update_alarm(str(error))
            else:
                if self._reload_error:
                    self._update_alarm("")
            self._read_for = checked
        return self._config

    def _update_alarm(self, reload_error: str) -> None:
        self._reload_error = reload_error
        if reload_error:
            message = f"the OPC UA server runs as before the reload: {reload_error}"
            self._daemon.alarms.set("server", "opcua", message)
        else:
            self._daemon.alarms.clear("server", "opcua")

    async def _serve(self, config: ServerConfig) -> None:
        """Serve until the configuration changes."""
        async with ServerProcess(config) as server, asyncio.TaskGroup() as tasks:
            listening = tasks.create_task(self._listen(server, tasks))
            while await self._current_config() == config:
                await server.publish(await self._values())
                await asyncio.sleep(PUBLISH_EVERY_S)
            listening.cancel()

    async def _values(self) -> Values:
        status, daemon = await self._operations.status(), self._daemon
        if self._plan.active is not daemon.planner.active:
            self._plan = PlanValues(daemon.planner.active)
        return status_values(status) | self._plan.at(daemon.clock.now())

    async def _listen(self, server: ServerProcess, tasks: asyncio.TaskGroup) -> None:
        while True:
            message = await server.receive()
            who = f"opcua:{message.get('user')}"
            if message["event"] == "listening":
                self._update_alarm(self._reload_error)
                _log.info("OPC UA server open", host=server.config.address[0], port=message["port"])
            elif message["event"] == "refused":
                self._operations.refuse(message["action"], who, message["cause"])
            else:
                tasks.create_task(self._replan(server, who))

    async def _replan(self, server: ServerProcess, who: str) -> None:
        try:
            outcome = f"plan {(await self._operations.replan(Action(), who))['plan_id']}"
        except EmsError as error:
            outcome = f"failed: {error}"
        await server.publish(await self._values())  # the plan shows before the call is over
        await server.send("replanned", outcome)
