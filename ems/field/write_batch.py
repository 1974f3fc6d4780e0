"""One cycle's writes on one connection: sent in order, at most once, and read back."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from ems.devices.interface.points import HEARTBEAT
from ems.field.conversion import is_within_resolution, to_raw
from ems.field.driver import ReadResult, Refused, Unreachable
from ems.field.link import Link
from ems.field.station import Station
from ems.site.points import Point

OK = "ok"

# The outcome so far of a write that is under way, to be completed with what stopped it.
_QUEUED = "not sent: {}"
_SENT = "sent, but not confirmed, so it may have been applied: {}"
_ACCEPTED = "accepted, but not read back: {}"
_SECOND_READ_BACK_AFTER_S = 0.1  # a PLC may show a write only after its next scan


@dataclass(frozen=True)
class WriteResult:
    name: str
    value: float
    read_back: float | None
    outcome: str
    """`ok`, or the reason why not."""


@dataclass
class _Write:
    point: Point
    value: float
    number_type: str = ""
    stage: str = _QUEUED
    read_back: float | None = None
    outcome: str | None = None

    def stop(self, cause: str) -> None:
        self.outcome = self.outcome or self.stage.format(cause)

    def compare(self, result: ReadResult) -> None:
        if not isinstance(result, float):
            self.stop(str(result))
            return
        self.read_back = result
        same = is_within_resolution(self.point, self.number_type, result, self.value)
        self.outcome = OK if same else f"accepted, but the device holds {result:g}"


class WriteBatch:
    def __init__(self, link: Link, values: Sequence[tuple[Point, float]], wait_s: float) -> None:
        self._link = link
        self._writes = [_Write(point, value) for point, value in values]
        self._deadline = time.monotonic() + wait_s

    def finish(self) -> list[WriteResult]:
        """The results as they stand. Nothing is sent after this."""
        self._deadline = float("-inf")
        for write in self._writes:
            write.stop("the wait ran out")
        return [
            WriteResult(w.point.name, w.value, w.read_back, str(w.outcome)) for w in self._writes
        ]

    async def run(self) -> None:
        link = self._link
        for write in self._writes:
            if fault := link.station_of(write.point).fault:
                write.stop(fault)
        if not (writes := [write for write in self._writes if not write.outcome]):
            return
        async with link.write_order:
            for station, group in groupby(writes, lambda write: link.station_of(write.point)):
                if self._time_left_s() > 0:
                    await self._run_on(station, list(group))

    def _time_left_s(self) -> float:
        return self._deadline - time.monotonic()

    async def _run_on(self, station: Station, writes: list[_Write]) -> None:
        try:
            async with self._link.exclusive_access(station):
                for write in writes:
                    await self._send(write)
                await self._read_back(station, [w for w in writes if not w.outcome])
                differing = [w for w in writes if w.read_back is not None and w.outcome != OK]
                if differing and self._time_left_s() > 2 * _SECOND_READ_BACK_AFTER_S:
                    await asyncio.sleep(_SECOND_READ_BACK_AFTER_S)
                    await self._read_back(station, differing)
        except Unreachable as error:
            for write in writes:
                write.stop(str(error))

    async def _send(self, write: _Write) -> None:
        driver = self._link.driver
        try:
            write.number_type = await driver.type_to_write(write.point)
            raw = to_raw(write.point, write.number_type, write.value)
            if self._time_left_s() > 0:
                write.stage = _SENT
                await driver.write(write.point, raw)
                write.stage = _ACCEPTED
                if write.point.quantity == HEARTBEAT:  # some devices clear it as they take it
                    write.outcome = OK
        except Refused as refusal:
            write.outcome = f"{'refused' if write.stage == _SENT else 'not sent'}: {refusal}"

    async def _read_back(self, station: Station, writes: list[_Write]) -> None:
        if writes and self._time_left_s() > 0:
            results = await self._link.read(station, [write.point for write in writes])
            station.store_read_back(results)
            for write in writes:
                write.compare(results[write.point.name])
