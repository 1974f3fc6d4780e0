"""Puts a daemon together, and takes it apart in the opposite order."""

from __future__ import annotations

import asyncio
import signal
import sqlite3
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from datetime import datetime
from functools import partial
from pathlib import Path

import structlog

from ems.control.tracking import Tracked, devices_with_state
from ems.errors import InputError
from ems.field.field import Field
from ems.service.alarms import Alarms
from ems.service.clock import CLOCK_TOLERANCE, Clock
from ems.service.daemon import Daemon
from ems.service.forecasts import gather_forecast
from ems.service.operations import Operations
from ems.service.planner import Planner
from ems.service.playback import Playback
from ems.service.socket_server import serve
from ems.service.solver import SolverProcess
from ems.service.state_dir import claim
from ems.service.store.database import Database
from ems.service.store.recorder import Recorder
from ems.service.writer import Writer
from ems.site.operation import PointsSource
from ems.site.points import FORECAST, Point
from ems.site.schema import Site

_log = structlog.get_logger(__name__)


@asynccontextmanager
async def open_daemon(
    site: Site,
    points: Sequence[Point],
    state_dir: Path,
    clock: Clock,
    *,
    shadow: bool = False,
    is_demo: bool = False,
) -> AsyncIterator[Daemon]:
    """A daemon that is ready to run. No device is contacted until the input has been checked."""
    _check_forecast_sources(site, points)
    writable = frozenset(point.name for point in points if point.writable)
    playback = Playback(site, site.playback, writable) if site.playback else None
    alarms = Alarms(clock.now)
    async with AsyncExitStack() as stack:
        stack.enter_context(claim(state_dir))
        database = stack.enter_context(closing(Database(state_dir, is_demo=is_demo)))
        recorder = Recorder(database, site.storage, alarms)
        stack.push_async_callback(recorder.close)
        solver = await stack.enter_async_context(SolverProcess())
        field = await stack.enter_async_context(Field(site.connections, points, read_only=shadow))
        _log.info("started", site=site.name, state_dir=str(state_dir), shadow=shadow)

        forecast = partial(gather_forecast, site, field)
        planner = Planner(site, clock, forecast, solver.solve, recorder, alarms, asyncio.Event())
        planner.restore(database)
        writer = Writer(field, alarms, site.control.rewrite_every, shadow)
        tracked = _stored_states(database, site, clock.now())
        daemon = Daemon(
            site, writable, clock, field, planner, writer, playback, recorder, alarms, tracked
        )
        await stack.enter_async_context(serve(state_dir, Operations(daemon)))
        yield daemon


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def _check_forecast_sources(site: Site, points: Sequence[Point]) -> None:
    if not site.forecast.sources and site.series_needs(site.planning.strategy):
        cause = 'the daemon needs a source, such as [{ kind = "file", path = "forecast.csv" }]'
        raise InputError(site.problem(("forecast", "sources"), cause))
    for index, source in enumerate(site.forecast.sources):
        if isinstance(source, PointsSource) and all(each.device != FORECAST for each in points):
            cause = "the point list has no forecast.* points"
            raise InputError(site.problem(("forecast", "sources", index), cause))


def _stored_states(database: Database, site: Site, now: datetime) -> dict[str, Tracked]:
    try:
        stored = database.device_states()
    except (sqlite3.Error, ValueError) as error:
        _log.warning("stored device states not used", cause=str(error))
        return {}
    return {
        name: each
        for name, each in stored.items()
        if name in devices_with_state(site) and each.measured_at <= now + CLOCK_TOLERANCE
    }
