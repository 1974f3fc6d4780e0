"""Keeps the OPC UA server running while the site has one. Its troubles are only an alarm."""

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
from ems.scada.launch import Launch
from ems.scada.process import ServerProcess
from ems.scada.values import PlanValues, Values, status_values

PUBLISH_EVERY_S = 1.0
RETRY_AFTER_S = 10.0

_log = structlog.get_logger(__name__)


@asynccontextmanager
async def serving_opcua(daemon: Daemon) -> AsyncIterator[None]:
    task = asyncio.create_task(_Keeper(daemon).run())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


class _Keeper:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._operations = daemon, Operations(daemon)
        self._plan = PlanValues(None)
        self._read_for: CheckedSite | None = None
        self._launch: Launch | None = None
        self._why_as_before = ""

    async def run(self) -> None:
        while True:
            try:
                if launch := await self._wanted():
                    await self._serve(launch)
                else:
                    self._daemon.alarms.clear("server", "opcua")
                    await asyncio.sleep(PUBLISH_EVERY_S)
            except Exception as error:
                first = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
                cause = first if isinstance(first, EmsError) else repr(first)
                self._daemon.alarms.set("server", "opcua", f"the OPC UA server is down: {cause}")
                await asyncio.sleep(RETRY_AFTER_S)

    async def _wanted(self) -> Launch | None:
        """The secrets are read again whenever the site is. If they cannot be, the old ones stay."""
        setup = self._daemon.runtime.setup
        if setup is not self._read_for:
            settings = setup.site.opcua_server
            try:
                self._launch = await asyncio.to_thread(Launch.of, settings) if settings else None
            except EmsError as error:
                if self._launch is None:
                    raise
                self._note_open(str(error))
            else:
                if self._why_as_before:
                    self._note_open("")
            self._read_for = setup
        return self._launch

    def _note_open(self, why_as_before: str) -> None:
        self._why_as_before = why_as_before
        if why_as_before:
            message = f"the OPC UA server runs as before the reload: {why_as_before}"
            self._daemon.alarms.set("server", "opcua", message)
        else:
            self._daemon.alarms.clear("server", "opcua")

    async def _serve(self, launch: Launch) -> None:
        """Until the settings change."""
        async with ServerProcess(launch) as server, asyncio.TaskGroup() as tasks:
            listening = tasks.create_task(self._listen(server, tasks))
            while await self._wanted() == launch:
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
                self._note_open(self._why_as_before)
                _log.info("OPC UA server open", host=server.launch.address[0], port=message["port"])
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
