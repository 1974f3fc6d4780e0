"""The billed peak against the plan's."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

from benchmarks.soak.checks.findings import Findings
from benchmarks.soak.truth import Sample, Truth

TOLERATED_SHARE = 0.03  # of the planned peak
_FALSE_SHARE = 0.25  # a wrong clock cuts other intervals, whose means are a little higher


@dataclass
class _Interval:
    number: int
    mean_kw: float = 0.0
    room_kw: float = 0.0
    """The mean of what batteries and sources could have given on top."""
    planned_kw: float = 0.0
    is_disturbed: bool = False


@dataclass
class DayPeak:
    first_planned_kw: float
    billed_kw: float = 0.0
    planned_kw: float = 0.0
    """By the plans in force in the interval that set the bill."""
    is_disturbed: bool = False


class PeakCheck:
    """For a demand charge by the day. A later plan takes up any overshoot, so it is not asked."""

    def __init__(self, truth: Truth) -> None:
        self._zone = truth.plant.site.zone
        self._length_s = truth.plant.site.devices[truth.grid].demand_charges[0].interval_s
        self._interval, self._last = _Interval(-1), None
        self.days: dict[date, DayPeak] = {}
        self.untraced, self.false = Findings(), Findings()
        self._highest_kw: float = truth.nameplates[truth.grid]["max_import_kw"]

    def look(self, sample: Sample, planned_kw: float | None) -> None:
        if (number := int(sample.time.timestamp() // self._length_s)) != self._interval.number:
            self.close_interval()
            self._interval = _Interval(number)
        interval, share, self._last = self._interval, sample.seconds / self._length_s, sample
        interval.mean_kw += max(sample.import_kw, 0.0) * share
        interval.room_kw += sample.room_kw(1, with_units=False) * share
        interval.planned_kw = max(interval.planned_kw, planned_kw or 0.0)
        interval.is_disturbed |= bool(sample.impairments.faults or sample.clock_error)
        # No plan buys beyond the limit, so only a peak that is taken for billed can be higher.
        self._highest_kw = max(self._highest_kw, interval.mean_kw)
        if planned_kw and planned_kw > (1 + _FALSE_SHARE) * self._highest_kw:
            self.false.add(sample, f"the plan takes {planned_kw:.0f} kW for billed")

    def close_interval(self) -> None:
        interval, sample = self._interval, self._last
        if sample is None:
            return
        today = sample.time.astimezone(self._zone).date()
        day = self.days.setdefault(today, DayPeak(interval.planned_kw))
        if interval.mean_kw <= day.billed_kw:
            return
        day.billed_kw, day.planned_kw = interval.mean_kw, interval.planned_kw
        day.is_disturbed = interval.is_disturbed
        avoidable_kw = min(interval.mean_kw - interval.planned_kw, interval.room_kw)
        if avoidable_kw > TOLERATED_SHARE * interval.planned_kw and not interval.is_disturbed:
            text = (
                f"a peak of {interval.mean_kw:.1f} kW where {interval.planned_kw:.1f} kW is planned"
            )
            self.untraced.add(sample, text)
