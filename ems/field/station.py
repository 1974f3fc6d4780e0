"""What answers or fails as one: a Modbus unit, or a whole OPC UA server."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from ems.field.driver import Answer
from ems.field.flapping import FlapDetector
from ems.field.snapshot import Reading
from ems.site.points import FORECAST, Point

FIRST_BACK_OFF_S = 0.25
LONGEST_BACK_OFF_S = 5.0


@dataclass(frozen=True)
class Moment:
    """The start of a cycle, by its own clock, which may jump, and in real time."""

    time: datetime
    monotonic_s: float


class Station:
    def __init__(self, unit_id: int | None, points: Sequence[Point], oldest: timedelta) -> None:
        self.unit_id = unit_id
        self.polled_points = [point for point in points if point.device != FORECAST]
        self.fault: str | None = None
        """Why it is unreachable, until it answers again."""
        self.poll_s = 0.0
        """How long its last complete poll took."""
        self.flap_detector = FlapDetector()
        self._has_answered = False
        self._dropout_cause: str | None = None
        self._oldest = oldest
        self._back_off_s = 0.0
        self._rests_until = 0.0
        self._cycle: Moment | None = None
        self._asked: Moment | None = None
        self._answers: dict[str, Answer] = {}

    @property
    def resting(self) -> bool:
        return time.monotonic() < self._rests_until

    def rest(self, seconds: float) -> None:
        self._rests_until = time.monotonic() + min(seconds, LONGEST_BACK_OFF_S)

    def pass_time(self, now: Moment) -> None:
        """A rest also ends by the cycles' clock, where that runs faster than real time."""
        before, self._cycle = self._cycle or now, now
        real_s = now.monotonic_s - before.monotonic_s
        ahead_s = max(0, (now.time - before.time).total_seconds() - real_s)
        self._rests_until -= ahead_s
        self.flap_detector.advance(real_s + ahead_s)

    def note_dropout(self, cause: str) -> None:
        """It counts once the device answers again. The first cause says more than the retries'."""
        if self._has_answered:
            self._dropout_cause = self._dropout_cause or cause

    def fail(self, cause: str) -> None:
        self.note_dropout(cause)
        self.fault = cause
        self._asked = None
        self._back_off_s = min(max(2 * self._back_off_s, FIRST_BACK_OFF_S), LONGEST_BACK_OFF_S)
        self.rest(self._back_off_s)

    def recover(self) -> None:
        if self._dropout_cause:
            self.flap_detector.count_dropout(self._dropout_cause)
        self.fault = self._dropout_cause = None
        self._has_answered = True
        self._back_off_s = 0.0

    def store_poll(self, asked: Moment, answers: Mapping[str, Answer]) -> None:
        self._asked, self._answers = asked, dict(answers)

    def store_read_back(self, answers: Mapping[str, Answer]) -> None:
        """So that a poll from before a write does not deny that write."""
        self._answers |= answers

    def readings(self, now: Moment) -> dict[str, Reading]:
        if self._asked is None:
            return self._all(Reading(None, now.time, self.fault or "no reply yet"))
        asked = self._asked
        age = max(now.time - asked.time, timedelta(seconds=now.monotonic_s - asked.monotonic_s))
        if age > self._oldest:
            return self._all(Reading(None, asked.time, "too old: the device answers too slowly"))
        return {name: Reading.of(answer, asked.time) for name, answer in self._answers.items()}

    def _all(self, reading: Reading) -> dict[str, Reading]:
        return {point.name: reading for point in self.polled_points}
