"""A demand charge's peaks, and their form in a grid's tracked state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ems.devices.interface.terms import Values

_OVERSHOOT_SHARE = 0.02  # a peak this little above the target is control's error, and no new target
_DAY, _EARLIER = "peak_kw_on_", "peak_kw_in_"
OTHER = "other_"
"""Before the keys of the period that was left, as the clock may be wrong and come back to it."""


@dataclass(frozen=True)
class PeakRecord:
    """The highest days of one period."""

    period: int
    count: int
    """How many days the bill goes by."""
    days_kw: dict[int, float]
    """By the date's ordinal. Days whose date is not known are numbered from 1."""
    target_kw: float = 0.0
    """The mean, less what was only control's error."""

    @staticmethod
    def read(state: Values, period: int, count: int) -> PeakRecord:
        """A period that the state knows nothing of starts afresh."""
        for prefix in ("", OTHER):
            if state.get(f"{prefix}period") == period:
                days_kw = _numbered(state, prefix + _DAY) or {1: state.get(f"{prefix}peak_kw", 0.0)}
                record = PeakRecord(period, count, _highest(days_kw, count))
                target_kw = min(state.get(f"{prefix}target_kw", record.mean_kw), record.mean_kw)
                return record._aiming_at(target_kw)
        return PeakRecord(period, count, {})

    @staticmethod
    def stated(period: int, count: int, peaks_kw: Sequence[float]) -> PeakRecord:
        record = PeakRecord(period, count, _highest(dict(enumerate(peaks_kw, 1)), count))
        return replace(record, target_kw=record.mean_kw)

    @property
    def peak_kw(self) -> float:
        return max(self.days_kw.values(), default=0.0)

    @property
    def mean_kw(self) -> float:
        return sum(self.days_kw.values()) / self.count

    def with_interval(self, day: int, mean_kw: float) -> PeakRecord:
        days_kw = self.days_kw | {day: max(mean_kw, self.days_kw.get(day, 0.0))}
        return replace(self, days_kw=_highest(days_kw, self.count))._aiming_at(self.target_kw)

    def without_overshoot(self) -> PeakRecord:
        """As if control had held its target, so that the level does not creep up."""
        share = self.target_kw / self.mean_kw if self.mean_kw else 1.0
        return replace(self, days_kw={day: kw * share for day, kw in self.days_kw.items()})

    def values(self, prefix: str = "") -> dict[str, float]:
        values = {"period": self.period, "peak_kw": self.peak_kw}
        if not prefix:
            values["target_kw"] = self.target_kw
        if self.count > 1:
            values |= {f"{_DAY}{day}": kw for day, kw in self.days_kw.items()}
        return {prefix + key: value for key, value in values.items()}

    def _aiming_at(self, target_kw: float) -> PeakRecord:
        is_new = self.mean_kw > (1 + _OVERSHOOT_SHARE) * target_kw
        return replace(self, target_kw=self.mean_kw if is_new else target_kw)


def is_record_key(key: str) -> bool:
    return key in ("period", "peak_kw", "target_kw") or key.startswith((_DAY, _EARLIER, OTHER))


def earlier_peaks_kw(state: Values) -> dict[int, float]:
    """The measured demand of periods that are over, by their numbers."""
    return _numbered(state, _EARLIER)


def earlier_values(peaks_kw: dict[int, float]) -> dict[str, float]:
    return {f"{_EARLIER}{period}": kw for period, kw in peaks_kw.items()}


def _numbered(state: Values, prefix: str) -> dict[int, float]:
    return {int(key[len(prefix) :]): kw for key, kw in state.items() if key.startswith(prefix)}


def _highest(days_kw: dict[int, float], count: int) -> dict[int, float]:
    highest = sorted(days_kw.items(), key=lambda day: -day[1])[:count]
    return {day: kw for day, kw in highest if kw > 0}
