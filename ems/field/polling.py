"""Schedules a connection's polls: which stations a cycle polls, and which it waits for."""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress

from ems.field.driver import Unreachable
from ems.field.link import Link
from ems.field.station import CycleTime, Station


class Poller:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._stations = [station for station in link.stations if station.polled_points]
        self._running: set[Station] = set()

    def start_cycle(self, now: CycleTime, wait_s: float) -> list[asyncio.Task[None]]:
        """Start the polls that are due. Returns those that can be expected within the wait."""
        for station in self._link.stations:
            station.start_cycle(now)
        overdue = any(station.fault is None for station in self._running)
        expected_s = 0.0
        awaited = []
        for station in sorted(self._stations, key=lambda each: (bool(each.fault), each.poll_s)):
            if station in self._running or station.is_backing_off:
                continue
            expected_s += station.poll_s
            self._running.add(station)
            poll = self._link.start(self._poll(station, now, wait_s))
            if not station.fault and not overdue and expected_s <= wait_s:
                awaited.append(poll)
        return awaited

    async def _poll(self, station: Station, polled_at: CycleTime, wait_s: float) -> None:
        link = self._link
        try:
            if station.poll_s > wait_s:
                # The cycle's writes go first, or a slow device would never get a setpoint.
                await asyncio.sleep(wait_s)
            with suppress(Unreachable):  # the station keeps the cause
                async with link.exclusive_access(station):
                    began = time.monotonic()
                    station.store_poll(polled_at, await link.read(station, station.polled_points))
                    station.poll_s = time.monotonic() - began
                    if link.connection.reconnect_each_poll:
                        station.poll_s += link.connect_s
                    if station.poll_s > wait_s and len(self._stations) > 1:
                        station.back_off(station.poll_s)  # the others get half of the time
        finally:
            self._running.discard(station)
