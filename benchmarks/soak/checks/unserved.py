"""Traces each unserved kWh to what the healthy devices could have given at that time."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from datetime import datetime

from benchmarks.soak.checks.findings import Findings
from benchmarks.soak.checks.limits import UNTRACED
from benchmarks.soak.checks.response import UNIT_S, ResponseTimer, allowed_s
from benchmarks.soak.island import Island
from benchmarks.soak.truth import Sample, Truth
from simulators.meters import Meters

_NOTICEABLE_KW = 0.5
_ROUNDING_KWH = 1e-6
_RESTORED_WITHIN_S = 300.0 + UNIT_S  # control leaves a shed load off for five minutes
_HEAT_RESPONSE_S = 300.0 + 2 * UNIT_S  # it starts no burner for a shorter gap
_TOO_LITTLE, _RESPONDING = "the healthy devices had too little", "within the response time"
_HIDDEN = "a fault hid the demand or the grid"


class UnservedCheck:
    def __init__(self, truth: Truth, island: Island) -> None:
        self._truth, self._island, self._meters = truth, island, Meters()
        self._reconnect_s = truth.plant.site.control.reconnect_after.total_seconds()
        self._power, self._heat = ResponseTimer(UNIT_S), ResponseTimer(_HEAT_RESPONSE_S)
        self._needed: dict[str, tuple[datetime, str]] = {}
        """By load: when it last had to be off, and why."""
        self._grid_lost_at: datetime | None = None
        self._faulty_at: datetime | None = None
        self.kwh: Counter[tuple[str, str]] = Counter()
        """By what went short, and cause."""
        self.untraced = Findings()

    def look(self, sample: Sample, meters: Meters) -> None:
        """`meters` are those at the end of the sample's time."""
        before, self._meters, bus = self._meters, meters, self._truth.bus
        shed_kw = _rates_kw(meters.shed_kwh, before.shed_kwh, sample)
        short_kw = _rates_kw(meters.unserved_by_bus_kwh, before.unserved_by_bus_kwh, sample)
        dark_kw = short_kw.pop(bus, 0.0) - sum(shed_kw.values())
        if sample.impairments.faults:
            self._faulty_at = sample.time
        if not sample.is_grid_live or (self._is_tie_lost(sample) and not sample.is_connected):
            self._grid_lost_at = sample.time
        self._count(sample, f"{bus}, not shed", dark_kw, self._why_dark(sample, dark_kw))
        for name, kw in shed_kw.items():
            self._count(sample, f"{name}, shed", kw, self._why_shed(sample, name, shed_kw, dark_kw))
        heat_kw = sum(short_kw.values())
        self._count(sample, "heat", heat_kw, self._why_cold(sample, heat_kw))

    def _count(self, sample: Sample, what: str, kw: float, cause: str) -> None:
        if (kwh := kw * sample.seconds / 3600) > _ROUNDING_KWH:
            self.kwh[what, cause] += kwh
            if cause == UNTRACED:
                self.untraced.add(sample, f"{kw:.1f} kW is unserved ({what})")

    def _why_dark(self, sample: Sample, dark_kw: float) -> str:
        """A shortage hits all loads, so one that could have been shed counts as a device's room."""
        lost = sample.impairments.lost
        room_kw = sample.room_kw(1) + sum(
            sample.drawn_kw[name] for name in self._island.sheddable if name not in lost
        )
        if sample.is_grid_live and not self._is_tie_lost(sample):
            room_kw = math.inf
        cause = self._excuse(sample, room_kw, is_hidden=self._is_hidden(sample))
        is_overdue = self._power.is_overdue(sample, is_wrong=dark_kw > _NOTICEABLE_KW and not cause)
        return cause or self._unless_overdue(sample, _RESPONDING, UNIT_S, is_overdue=is_overdue)

    def _why_cold(self, sample: Sample, short_kw: float) -> str:
        cause = None
        if short_kw:
            loads = set(self._truth.of_kind("load")) - set(self._truth.loads)
            is_hidden = bool(loads & sample.impairments.lost.keys())
            cause = self._excuse(sample, self._truth.heat_room_kw(sample), is_hidden=is_hidden)
        is_overdue = self._heat.is_overdue(sample, is_wrong=short_kw > _NOTICEABLE_KW and not cause)
        return cause or self._unless_overdue(
            sample, _RESPONDING, _HEAT_RESPONSE_S, is_overdue=is_overdue
        )

    def _why_shed(
        self, sample: Sample, name: str, shed_kw: Mapping[str, float], dark_kw: float
    ) -> str:
        is_island = _since_s(self._grid_lost_at, sample) <= self._reconnect_s
        cause = None
        if name in sample.impairments.lost:
            cause = "a fault kept its switch from control"
        elif is_island and self._is_hidden(sample):
            cause = _HIDDEN
        elif is_island:
            cause = self._island.lack(sample, name, shed_kw, dark_kw)
        if cause:
            self._needed[name] = sample.time, cause
            return cause
        needed_at, _ = self._needed.get(name, (None, ""))
        is_recent = _since_s(needed_at, sample) <= allowed_s(_RESTORED_WITHIN_S, sample)
        is_new = is_island and sample.disturbed_s <= allowed_s(_RESTORED_WITHIN_S, sample)
        return _RESPONDING if is_recent or is_new else UNTRACED

    def _excuse(self, sample: Sample, room_kw: float, *, is_hidden: bool) -> str | None:
        if sample.impairments.faults and room_kw <= _NOTICEABLE_KW:
            return _TOO_LITTLE
        return _HIDDEN if is_hidden else None

    def _unless_overdue(
        self, sample: Sample, cause: str, response_s: float, *, is_overdue: bool
    ) -> str:
        """Only a fault gives control something to respond to."""
        follows_fault = _since_s(self._faulty_at, sample) <= allowed_s(response_s, sample)
        return cause if follows_fault and not is_overdue else UNTRACED

    def _is_tie_lost(self, sample: Sample) -> bool:
        ties = self._truth.of_kind("grid", "bypass_converter")
        return any(name in sample.impairments.lost for name in ties)

    def _is_hidden(self, sample: Sample) -> bool:
        """An island has no grid meter to check the others against."""
        impairments, truth = sample.impairments, self._truth
        is_misread = bool(impairments.misread & {*truth.loads, *sample.reach})
        return not sample.is_connected and (truth.grid in impairments.lost or is_misread)


def _since_s(then: datetime | None, sample: Sample) -> float:
    return (sample.time - then).total_seconds() if then else math.inf


def _rates_kw(
    now_kwh: Mapping[str, float], before_kwh: Mapping[str, float], sample: Sample
) -> dict[str, float]:
    more_kwh = {name: kwh - before_kwh.get(name, 0.0) for name, kwh in now_kwh.items()}
    return {name: kwh * 3600 / sample.seconds for name, kwh in more_kwh.items() if kwh > 0}
