"""The conditions that need an operator's attention. Each is logged when it begins and ends."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import structlog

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
    "write",
    "setpoint",
    "playback",
    "store",
]

_log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class Alarm:
    kind: Kind
    subject: str
    message: str
    since: datetime


class Alarms:
    def __init__(self, now: Callable[[], datetime]) -> None:
        self._now = now
        self._active: dict[tuple[Kind, str], Alarm] = {}

    @property
    def active(self) -> list[Alarm]:
        return list(self._active.values())

    def set(self, kind: Kind, subject: str, message: str) -> bool:
        """Raise an alarm, or bring its message up to date. True if it is new."""
        if known := self._active.get((kind, subject)):
            self._active[kind, subject] = replace(known, message=message)
        else:
            self._active[kind, subject] = Alarm(kind, subject, message, self._now())
            _log.warning("alarm raised", kind=kind, subject=subject, message=message)
        return known is None

    def clear(self, kind: Kind, subject: str) -> None:
        if self._active.pop((kind, subject), None):
            _log.info("alarm cleared", kind=kind, subject=subject)

    def set_all(self, kind: Kind, messages: Mapping[str, str]) -> None:
        """Make these subjects the only ones with an alarm of this kind."""
        for alarm in self.active:
            if alarm.kind == kind and alarm.subject not in messages:
                self.clear(kind, alarm.subject)
        for subject, message in messages.items():
            self.set(kind, subject, message)
