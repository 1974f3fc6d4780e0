"""The solver in a child process that stays warm, and is replaced if it hangs or dies."""

from __future__ import annotations

import asyncio
import os
import pickle
import sys
from asyncio.subprocess import PIPE, Process
from contextlib import suppress
from datetime import timedelta
from typing import Self
from weakref import WeakKeyDictionary

import structlog

from ems.daemon import solver_worker
from ems.daemon.solver_worker import LENGTH_BYTES, frame
from ems.errors import EmsError
from ems.history.plans import PackedPlan
from ems.planning.plan import Plan
from ems.planning.request import PlanRequest
from ems.times.durations import format_duration

_LONGEST_START_S = 120.0
# Between its small products, each OpenBLAS thread would spin on a core that control needs.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}

_log = structlog.get_logger(__name__)


class SolverProcess:
    _process: Process
    _is_warm: bool

    def __init__(
        self,
        function: str = "ems.planning.solve:solve",
        margin: timedelta = timedelta(seconds=15),
    ) -> None:
        self._function, self._margin = function, margin
        self._turn = asyncio.Lock()
        self._packed: WeakKeyDictionary[Plan, PackedPlan | None] = WeakKeyDictionary()

    async def __aenter__(self) -> Self:
        await self._start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._kill()

    async def solve(self, request: PlanRequest) -> Plan:
        """Requests take turns. Raises EmsError with the cause if no plan comes back."""
        async with self._turn:
            try:
                return await self._solve(request)
            except asyncio.CancelledError:
                await self._kill()  # or its answer would go to the next request
                raise

    def packed(self, plan: Plan) -> PackedPlan | None:
        """One of its plans as the child packed it for the database, to spare the control loop."""
        return self._packed.get(plan)

    async def _solve(self, request: PlanRequest) -> Plan:
        if self._process.returncode is not None:
            await self._start()
        limit = request.site.planning.time_limit
        try:
            answer = await self._ask(request, (limit + self._margin).total_seconds())
        except TimeoutError:
            answer = EmsError(f"the solver overran its time limit of {format_duration(limit)}")
            await self._replace()
        except (EOFError, ConnectionError):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._process.wait(), self._margin.total_seconds())
            answer = EmsError(f"the solver ended with status {self._process.returncode}")
            await self._replace()
        if isinstance(answer, EmsError):
            raise answer
        assert isinstance(answer, tuple)
        plan, packed = answer
        assert isinstance(plan, Plan)
        self._packed[plan] = packed
        return plan

    async def _ask(self, request: PlanRequest, limit_s: float) -> object:
        if not self._is_warm:
            await asyncio.wait_for(self._receive(), _LONGEST_START_S)
            self._is_warm = True
        assert self._process.stdin
        async with asyncio.timeout(limit_s):
            self._process.stdin.write(frame(request))
            await self._process.stdin.drain()
            return await self._receive()

    async def _receive(self) -> object:
        assert self._process.stdout
        length = int.from_bytes(await self._process.stdout.readexactly(LENGTH_BYTES))
        return pickle.loads(await self._process.stdout.readexactly(length))

    async def _start(self) -> None:
        self._is_warm = False
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", solver_worker.__name__, self._function),
            stdin=PIPE,
            stdout=PIPE,
            env={**_ONE_THREAD, **os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            process_group=0,  # Ctrl-C goes to the daemon alone
        )
        _log.debug("solver started", pid=self._process.pid)

    async def _replace(self) -> None:
        await self._kill()
        await self._start()

    async def _kill(self) -> None:
        with suppress(ProcessLookupError):
            self._process.kill()
        await self._process.communicate()
