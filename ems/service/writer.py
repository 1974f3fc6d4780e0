"""Keeps the devices at the wanted setpoints with as few writes as that takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import structlog

from ems.field.field import OK, Field, WriteResult
from ems.field.snapshot import Snapshot
from ems.service.alarms import Alarms

SHADOW = "shadow"
_RETRY_WAITS = tuple(timedelta(seconds=seconds) for seconds in (0, 1, 2, 4, 8, 15, 30))

_log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class _Attempt:
    result: WriteResult
    time: datetime
    recorded_at: datetime
    setbacks: int
    """Writes in a row that failed or did not last."""
    was_readable: bool


@dataclass
class Writer:
    field: Field
    alarms: Alarms
    rewrite_every: timedelta
    shadow: bool

    def __post_init__(self) -> None:
        self._last: dict[str, _Attempt] = {}

    async def apply(
        self, wanted: Mapping[str, float], snapshot: Snapshot, wait_s: float, *, force: bool = False
    ) -> list[WriteResult]:
        """Write what is due. Returns what to record, which leaves out a failure's repeats."""
        for name in self._last.keys() - wanted.keys():
            self._forget(name)
        due = {
            name: value
            for name, value in wanted.items()
            if self._is_due(name, value, snapshot) or force
        }
        if self.shadow or not due:
            results = [WriteResult(name, value, None, SHADOW) for name, value in due.items()]
        else:
            results = await self.field.write(due, wait_s)
        return [result for result in results if self._remember(result, snapshot)]

    def _is_due(self, name: str, value: float, snapshot: Snapshot) -> bool:
        last = self._last.get(name)
        if last is None or last.result.value != value:
            return True
        held = self._is_held(last, snapshot)
        if held and last.result.outcome == OK and last.setbacks:
            self._last[name] = replace(last, setbacks=0)
            self.alarms.clear("write", name)
        age = abs(snapshot.time - last.time)  # the clock may have been set back
        if age >= self.rewrite_every:
            return True
        if held is False or last.result.outcome not in (OK, SHADOW):
            is_back = held is not None and not last.was_readable
            return is_back or age >= _RETRY_WAITS[min(last.setbacks, len(_RETRY_WAITS) - 1)]
        return False

    def _is_held(self, last: _Attempt, snapshot: Snapshot) -> bool | None:
        """None unless the point has been read since it was written."""
        name = last.result.name
        if self.shadow or snapshot.readings[name].time <= last.time:
            return None
        return self.field.holds(snapshot, name, last.result.value)

    def _remember(self, result: WriteResult, snapshot: Snapshot) -> bool:
        name, now, last = result.name, snapshot.time, self._last.get(result.name)
        failed = result.outcome not in (OK, SHADOW)
        was_lost = bool(
            last and last.result.outcome == OK and self._is_held(last, snapshot) is False
        )
        setbacks = (last.setbacks if last else 0) + 1 if failed or was_lost else 0
        if failed:
            self.alarms.set("write", name, f"{name} cannot be written: {result.outcome}")
        elif setbacks > 1:
            self.alarms.set("write", name, f"{name} does not keep its value: who else writes it?")
        else:
            self.alarms.clear("write", name)

        is_same = last is not None and last.result == result
        if not failed and not is_same:
            _log.info("setpoint", point=name, value=round(result.value, 3), outcome=result.outcome)
        recorded_at = last.recorded_at if last else now
        is_repeat = failed and is_same and abs(now - recorded_at) < self.rewrite_every
        is_readable = snapshot.readings[name].value is not None
        self._last[name] = _Attempt(
            result, now, recorded_at if is_repeat else now, setbacks, is_readable
        )
        return not is_repeat

    def _forget(self, name: str) -> None:
        del self._last[name]
        self.alarms.clear("write", name)
