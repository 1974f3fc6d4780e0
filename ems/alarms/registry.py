"""The conditions that need an operator's attention: raised, cleared and acknowledged."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo

import structlog

from ems.times.local import local_text

Kind = Literal[
    "no_plan",
    "planning",
    "relaxed",
    "unmeasured",
    "tripped",
    "not_following",
    "grid",
    "shed",
    "imbalance",
    "control",
    "site",
    "forecast",
    "read",
    "link",
    "write",
    "setpoint",
    "playback",
    "store",
    "orders",
    "server",
]
Severity = Literal["critical", "warning"]

MAX_WAITING = 2000
_CRITICAL = ("no_plan", "tripped", "grid", "shed", "imbalance", "control", "orders")
_CHATTER = timedelta(minutes=10)

_log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class Alarm:
    id: int
    kind: Kind
    subject: str
    message: str
    since: datetime
    count: int = 1
    """How often it was raised. One that soon comes back unacknowledged is the same alarm."""
    cleared_at: datetime | None = None
    acknowledged_at: datetime | None = None
    acknowledged_by: str | None = None

    @property
    def severity(self) -> Severity:
        return "critical" if self.kind in _CRITICAL else "warning"

    def to_json(self, zone: ZoneInfo) -> dict[str, Any]:
        return {
            key: local_text(value, zone) if isinstance(value, datetime) else value
            for key, value in (vars(self) | {"severity": self.severity}).items()
        }


class Alarms:
    def __init__(self, now: Callable[[], datetime]) -> None:
        self._now = now
        self._active: dict[tuple[Kind, str], Alarm] = {}
        self._gone: dict[int, Alarm] = {}
        """Those that cleared before anyone acknowledged them, in the order in which they did."""
        self._latched: set[int] = set()
        self._store: Callable[[Alarm], None] = lambda _: None
        self.last_id = 0

    @property
    def active(self) -> list[Alarm]:
        return list(self._active.values())

    @property
    def open(self) -> list[Alarm]:
        """Those that are active or wait to be acknowledged, oldest first."""
        return sorted([*self._gone.values(), *self._active.values()], key=lambda each: each.id)

    @property
    def unacknowledged(self) -> list[Alarm]:
        return [each for each in self.open if not each.acknowledged_at]

    def carry_on(self, last_id: int, left: Iterable[Alarm], store: Callable[[Alarm], None]) -> None:
        """Take over from the last run. A cause that is still there raises its alarm again."""
        self.last_id, self._store = last_id, store
        for alarm in left:
            if alarm.cleared_at:
                self._gone[alarm.id] = alarm
            else:
                self._keep(replace(alarm, cleared_at=self._now()))

    def set(self, kind: Kind, subject: str, message: str) -> bool:
        """Raise an alarm, or bring its message up to date. True if it is new."""
        if known := self._active.get((kind, subject)):
            if message != known.message:
                self._active[kind, subject] = replace(known, message=message)
            return False
        if recent := self._recent(kind, subject):
            alarm = replace(recent, message=message, count=recent.count + 1, cleared_at=None)
        else:
            self.last_id += 1
            alarm = Alarm(self.last_id, kind, subject, message, self._now())
        _log.warning("alarm raised", id=alarm.id, kind=kind, subject=subject, message=message)
        self._keep(alarm)
        return True

    def latch(self, kind: Kind, subject: str, message: str) -> None:
        """Raise an alarm for an event, which has no end: it clears when it is acknowledged."""
        self.clear(kind, subject)
        self.set(kind, subject, message)
        self._latched.add(self._active[kind, subject].id)

    def clear(self, kind: Kind, subject: str) -> None:
        if alarm := self._active.pop((kind, subject), None):
            _log.info("alarm cleared", id=alarm.id, kind=kind, subject=subject)
            self._latched.discard(alarm.id)
            self._keep(replace(alarm, cleared_at=self._now()))
            if len(self._gone) > MAX_WAITING:
                self.acknowledge([next(iter(self._gone))], "nobody: too many alarms waited")

    def set_all(self, kind: Kind, messages: Mapping[str, str]) -> None:
        """Make these subjects the only ones with an alarm of this kind."""
        for alarm in self.active:
            if alarm.kind == kind and alarm.subject not in messages:
                self.clear(kind, alarm.subject)
        for subject, message in messages.items():
            self.set(kind, subject, message)

    def acknowledge(self, ids: Iterable[int], who: str) -> list[int]:
        """Returns those that were waiting for it. The first acknowledgement stands."""
        chosen = set(ids)
        waiting = [each for each in self.unacknowledged if each.id in chosen]
        for alarm in waiting:
            self._keep(replace(alarm, acknowledged_at=self._now(), acknowledged_by=who))
            if alarm.id in self._latched:
                self.clear(alarm.kind, alarm.subject)
        return [each.id for each in waiting]

    def _recent(self, kind: Kind, subject: str) -> Alarm | None:
        for alarm in reversed(self._gone.values()):
            if (alarm.kind, alarm.subject) == (kind, subject) and alarm.cleared_at:
                return alarm if abs(self._now() - alarm.cleared_at) < _CHATTER else None
        return None

    def _keep(self, alarm: Alarm) -> None:
        self._gone.pop(alarm.id, None)
        if not alarm.cleared_at:
            self._active[alarm.kind, alarm.subject] = alarm
        elif not alarm.acknowledged_at:
            self._gone[alarm.id] = alarm
        self._store(alarm)
