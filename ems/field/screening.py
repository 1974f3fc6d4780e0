"""Plausibility checks: rejects values that are out of range or frozen."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from ems.field.snapshot import FROZEN, OUT_OF_RANGE, Reading
from ems.site.points import ANY_VALUE, LIFE_COUNTER, Point
from ems.times.durations import format_duration


@dataclass
class _UnchangedTime:
    """How long a value has been the same, added up from poll to poll."""

    value: float
    polled_at: datetime
    total: timedelta = timedelta(0)
    longest_gaps: tuple[timedelta, timedelta] = (timedelta(0), timedelta(0))

    def extend(self, polled_at: datetime) -> None:
        gap, self.polled_at = polled_at - self.polled_at, polled_at
        if gap > timedelta(0):
            self.total += gap
            longest, second = self.longest_gaps
            self.longest_gaps = max(longest, gap), max(second, min(longest, gap))

    @property
    def length(self) -> timedelta:
        """The longest gap may be a step of the clock, so it counts only as much as the next."""
        longest, second = self.longest_gaps
        return self.total - longest + second


class PlausibilityCheck:
    """Setpoints are not checked: their read-back must show whatever the device holds."""

    def __init__(self, points: Iterable[Point]) -> None:
        read = [point for point in points if not point.writable]
        self._ranges = {p.name: p.plausible for p in read if p.plausible != ANY_VALUE}
        self._watched = {point: point.frozen_after for point in read if point.frozen_after}
        self._covered_by_counter = {
            point.name: [each.name for each in read if each.device == point.device]
            for point in self._watched
            if point.quantity == LIFE_COUNTER
        }
        self._unchanged: dict[str, _UnchangedTime] = {}

    def apply(self, readings: Mapping[str, Reading]) -> dict[str, Reading]:
        """Check one cycle's readings. A reading that is not good keeps its own reason."""
        rejected = self._out_of_range(readings) | self._frozen(readings)
        return dict(readings) | {
            name: Reading(None, readings[name].time, cause)
            for name, cause in rejected.items()
            if readings[name].value is not None
        }

    def _out_of_range(self, readings: Mapping[str, Reading]) -> dict[str, str]:
        rejected = {}
        for name, (minimum, maximum) in self._ranges.items():
            value = readings[name].value
            if value is not None and not minimum <= value <= maximum:
                bound = f"below {minimum:g}" if value < minimum else f"above {maximum:g}"
                rejected[name] = f"{OUT_OF_RANGE}: {value:g} is {bound}"
        return rejected

    def _frozen(self, readings: Mapping[str, Reading]) -> dict[str, str]:
        rejected: dict[str, str] = {}
        for point, limit in self._watched.items():
            if self._unchanged_for(point.name, readings[point.name]) >= limit:
                what = f"the {LIFE_COUNTER} is " if point.name in self._covered_by_counter else ""
                cause = f"{FROZEN}: {what}unchanged for {format_duration(limit)}"
                rejected |= dict.fromkeys(
                    self._covered_by_counter.get(point.name, [point.name]), cause
                )
        return rejected

    def _unchanged_for(self, name: str, reading: Reading) -> timedelta:
        """A lost connection does not reset it; only a new value does."""
        unchanged = self._unchanged.get(name)
        if reading.value is not None:
            if unchanged and unchanged.value == reading.value:
                unchanged.extend(reading.time)
            else:
                unchanged = self._unchanged[name] = _UnchangedTime(reading.value, reading.time)
        return unchanged.length if unchanged else timedelta(0)
