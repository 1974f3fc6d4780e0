"""Writes setpoints when they change, are lost or are due for a refresh, and retries failures."""

from __future__ import annotations

import asyncio
import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import structlog

from ems.alarms.registry import Alarms
from ems.devices.interface.points import HEARTBEAT
from ems.field.field import OK, Field, WriteResult
from ems.field.snapshot import Snapshot

SHADOW = "shadow"
_WRITE_TIMEOUT_S = 5.0
_SLOW_WRITE_S = 0.25
_RETRY_DELAYS = tuple(timedelta(seconds=seconds) for seconds in (0, 1, 2, 4, 8, 15, 30))

_log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class _Attempt:
    result: WriteResult
    time: datetime
    recorded_at: datetime
    failures: int
    """Writes in a row that failed or did not last."""
    was_readable: bool


@dataclass
class SetpointWriter:
    field: Field
    alarms: Alarms
    rewrite_every: timedelta
    shadow: bool

    def __post_init__(self) -> None:
        self._last: dict[str, _Attempt] = {}
        self._in_flight: dict[str, tuple[asyncio.Task[list[WriteResult]], Snapshot]] = {}
        self._slow: set[str] = set()
        self._heartbeats_due: set[str] = set()
        self._heartbeats: dict[str, tuple[float, int]] = {}
        """By point: the value last delivered, and the failures since."""

    async def apply(
        self,
        wanted: Mapping[str, float],
        snapshot: Snapshot,
        wait_s: float,
        heartbeats: Collection[str] = (),
        *,
        force: bool = False,
    ) -> list[WriteResult]:
        """Write what is due. Returns what to record, which leaves out a failure's repeats.

        A device that was slow the last time is not waited for: its results come with a later call.
        """
        results = await self.settle() if force else self._collect_finished()
        for name in self._last.keys() - wanted.keys():
            self._forget(name)
        due: dict[str, dict[str, float]] = defaultdict(dict)
        self._heartbeats_due = set() if force else {*self._heartbeats_due, *heartbeats}
        beats = {name: 1 - self._heartbeats.get(name, (0.0, 0))[0] for name in self._heartbeats_due}
        for name, value in {**wanted, **beats}.items():
            device = name.partition(".")[0]
            if device not in self._in_flight and (self._is_due(name, value, snapshot) or force):
                due[device][name] = value
                self._heartbeats_due.discard(name)
        for device, values in due.items():
            self._in_flight[device] = asyncio.create_task(self._send(values)), snapshot
        if awaited := [self._in_flight[each][0] for each in due if force or each not in self._slow]:
            await asyncio.wait(awaited, timeout=None if force else wait_s)
        self._slow |= {each for each in due if not self._in_flight[each][0].done()}
        return results + self._collect_finished()

    async def settle(self) -> list[WriteResult]:
        """Wait for the writes that are under way."""
        if self._in_flight:
            await asyncio.wait([task for task, _ in self._in_flight.values()])
        return self._collect_finished()

    async def _send(self, values: Mapping[str, float]) -> list[WriteResult]:
        if self.shadow:
            return [WriteResult(name, value, None, SHADOW) for name, value in values.items()]
        began_s = time.monotonic()
        results = await self.field.write(values, _WRITE_TIMEOUT_S)
        if time.monotonic() - began_s < _SLOW_WRITE_S:
            self._slow.discard(next(iter(values)).partition(".")[0])
        return results

    def _collect_finished(self) -> list[WriteResult]:
        done = [device for device, (task, _) in self._in_flight.items() if task.done()]
        return [
            result
            for task, snapshot in map(self._in_flight.pop, done)
            for result in task.result()
            if self._track(result, snapshot)
        ]

    def _is_due(self, name: str, value: float, snapshot: Snapshot) -> bool:
        last = self._last.get(name)
        if last is None or last.result.value != value:
            return True
        held = self._is_held(last, snapshot)
        if held and last.result.outcome == OK and last.failures:
            self._last[name] = replace(last, failures=0)
            self.alarms.clear("write", name)
        age = abs(snapshot.time - last.time)  # the clock may have been set back
        if age >= self.rewrite_every:
            return True
        if held is False or last.result.outcome not in (OK, SHADOW):
            is_back = held is not None and not last.was_readable
            return is_back or age >= _RETRY_DELAYS[min(last.failures, len(_RETRY_DELAYS) - 1)]
        return False

    def _is_held(self, last: _Attempt, snapshot: Snapshot) -> bool | None:
        """None unless the point has been read since it was written."""
        name = last.result.name
        if self.shadow or snapshot.readings[name].time <= last.time:
            return None
        return self.field.holds(snapshot, name, last.result.value)

    def _track(self, result: WriteResult, snapshot: Snapshot) -> bool:
        name, now, last = result.name, snapshot.time, self._last.get(result.name)
        failed = result.outcome not in (OK, SHADOW)
        if _is_heartbeat(name):
            self._track_heartbeat(result, snapshot, failed=failed)
            return False
        was_lost = bool(
            last and last.result.outcome == OK and self._is_held(last, snapshot) is False
        )
        failures = (last.failures if last else 0) + 1 if failed or was_lost else 0
        # One lost write raises no alarm: a device that stays silent gets a read alarm.
        if failed and (failures > 1 or result.outcome.startswith("refused")):
            self.alarms.set("write", name, f"{name} cannot be written: {result.outcome}")
        elif failures > 1 and not failed:
            self.alarms.set("write", name, f"{name} does not keep its value: who else writes it?")
        else:
            self.alarms.clear("write", name)

        is_same = last is not None and last.result == result
        if not failed and not is_same:
            _log.debug("setpoint", point=name, value=round(result.value, 3), outcome=result.outcome)
        recorded_at = last.recorded_at if last else now
        is_repeat = failed and is_same and abs(now - recorded_at) < self.rewrite_every
        is_readable = snapshot.readings[name].value is not None
        self._last[name] = _Attempt(
            result, now, recorded_at if is_repeat else now, failures, is_readable
        )
        return not is_repeat

    def _track_heartbeat(self, result: WriteResult, snapshot: Snapshot, *, failed: bool) -> None:
        name = result.name
        value, failures = self._heartbeats.get(name, (0.0, 0))
        self._heartbeats[name] = (value, failures + 1) if failed else (result.value, 0)
        if not failed:
            self.alarms.clear("write", name)
        elif failures and snapshot.readings[name].value is not None:  # else it has a read alarm
            self.alarms.set("write", name, f"{name} cannot be written: {result.outcome}")

    def _forget(self, name: str) -> None:
        del self._last[name]
        self.alarms.clear("write", name)


def _is_heartbeat(name: str) -> bool:
    """A heartbeat toggles from the last value delivered, and is not recorded."""
    return name.endswith(f".{HEARTBEAT}")
