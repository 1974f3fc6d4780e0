"""Numbers that arrive in good order and are still not to be believed."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from ems.field.snapshot import FROZEN, OUT_OF_RANGE, Reading
from ems.site.points import ANY_VALUE, LIFE_COUNTER, Point
from ems.times.durations import format_duration


@dataclass
class _Rest:
    """How long a value has been the same, added up from poll to poll."""

    value: float
    polled_at: datetime
    total: timedelta = timedelta(0)
    longest_gaps: tuple[timedelta, ...] = (timedelta(0), timedelta(0))

    def extend(self, polled_at: datetime) -> None:
        gap, self.polled_at = polled_at - self.polled_at, polled_at
        if gap > timedelta(0):
            self.total += gap
            self.longest_gaps = tuple(heapq.nlargest(2, (*self.longest_gaps, gap)))

    @property
    def length(self) -> timedelta:
        """The longest gap may be a step of the clock, so it counts only as much as the next."""
        longest, second = self.longest_gaps
        return self.total - longest + second


class Screen:
    """Written points pass as they are: their read-back must show whatever the device holds."""

    def __init__(self, points: Iterable[Point]) -> None:
        read = [point for point in points if not point.writable]
        self._ranges = {p.name: p.plausible for p in read if p.plausible != ANY_VALUE}
        self._watched = {point: point.frozen_after for point in read if point.frozen_after}
        self._vouches_for = {
            point.name: [each.name for each in read if each.device == point.device]
            for point in self._watched
            if point.quantity == LIFE_COUNTER
        }
        self._rests: dict[str, _Rest] = {}

    def apply(self, readings: Mapping[str, Reading]) -> dict[str, Reading]:
        """Take in one cycle's readings. A reading that is not good keeps its own reason."""
        objections = self._out_of_range(readings) | self._frozen(readings)
        return {
            name: Reading(None, reading.time, objections[name])
            if name in objections and reading.value is not None
            else reading
            for name, reading in readings.items()
        }

    def _out_of_range(self, readings: Mapping[str, Reading]) -> dict[str, str]:
        objections = {}
        for name, (minimum, maximum) in self._ranges.items():
            value = readings[name].value
            if value is not None and not minimum <= value <= maximum:
                bound = f"below {minimum:g}" if value < minimum else f"above {maximum:g}"
                objections[name] = f"{OUT_OF_RANGE}: {value:g} is {bound}"
        return objections

    def _frozen(self, readings: Mapping[str, Reading]) -> dict[str, str]:
        objections: dict[str, str] = {}
        for point, limit in self._watched.items():
            if self._rest_of(point.name, readings[point.name]) >= limit:
                what = f"the {LIFE_COUNTER} is " if point.name in self._vouches_for else ""
                cause = f"{FROZEN}: {what}unchanged for {format_duration(limit)}"
                objections |= dict.fromkeys(self._vouches_for.get(point.name, [point.name]), cause)
        return objections

    def _rest_of(self, name: str, reading: Reading) -> timedelta:
        """It outlasts a lost connection: only a new value shows life."""
        rest = self._rests.get(name)
        if reading.value is not None:
            if rest and rest.value == reading.value:
                rest.extend(reading.time)
            else:
                rest = self._rests[name] = _Rest(reading.value, reading.time)
        return rest.length if rest else timedelta(0)
