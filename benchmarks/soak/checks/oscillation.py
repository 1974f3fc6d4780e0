"""How often each setpoint is written and turns round, as it arrives at the plant."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

from benchmarks.soak.checks.findings import Findings
from benchmarks.soak.truth import Sample, Truth

SWING_SHARE = 0.05  # of the rating: a smaller turn is no reversal
WINDOW_S, WINDOW_CYCLES = 600.0, 20
"""Reversals are counted over the longer of these."""
MAX_REVERSALS = 12
"""The loads and the sun change each minute, which explains ten."""
MAX_SWITCH_REVERSALS = 4
MAX_WRITES_IN_WINDOW = 100
"""At the real cycle: 600 an hour."""


@dataclass
class _Setpoint:
    swing: float
    max_reversals: int
    extreme: float
    way: int = 0
    reversals_s: deque[float] = field(default_factory=deque)
    writes_s: deque[float] = field(default_factory=deque)

    def turns(self, value: float) -> bool:
        change = value - self.extreme
        if change * self.way > 0:
            self.extreme = value
        elif abs(change) >= self.swing:
            had_way, self.way, self.extreme = bool(self.way), 1 if change > 0 else -1, value
            return had_way
        return False


class OscillationCheck:
    def __init__(self, truth: Truth) -> None:
        self._plant = truth.plant
        self._setpoints: dict[str, _Setpoint] = {}
        self._arrived: list[tuple[str, float]] = []
        self.hours: dict[float, float] = defaultdict(float)
        """By the cycle's seconds. The counters are by that and the setpoint."""
        self.writes: Counter[tuple[float, str]] = Counter()
        self.reversals: Counter[tuple[float, str]] = Counter()
        self.most_writes: Counter[tuple[float, str]] = Counter()
        self.most_reversals: Counter[tuple[float, str]] = Counter()
        self.swinging, self.chattering = Findings(), Findings()
        self._cycle_s = 0.0
        truth.plant.write_listeners.append(lambda *write: self._arrived.append(write))

    def look(self, sample: Sample) -> None:
        self.hours[sample.cycle_s] += sample.seconds / 3600
        if sample.cycle_s != self._cycle_s:  # its window is another
            self._cycle_s, self._setpoints = sample.cycle_s, {}
        arrived, self._arrived = self._arrived, []
        for name, value in arrived:
            if not name.endswith(".heartbeat"):
                self._count(sample, name, value)

    def _count(self, sample: Sample, name: str, value: float) -> None:
        if name not in self._setpoints:
            self._setpoints[name] = self._new_setpoint(name, value)
        setpoint, key, now_s = (
            self._setpoints[name],
            (sample.cycle_s, name),
            sample.time.timestamp(),
        )
        self.writes[key] += 1
        setpoint.writes_s.append(now_s)
        if setpoint.turns(value):
            self.reversals[key] += 1
            setpoint.reversals_s.append(now_s)
        window_s = max(WINDOW_S, WINDOW_CYCLES * sample.cycle_s)
        for times_s in (setpoint.writes_s, setpoint.reversals_s):
            while times_s and times_s[0] <= now_s - window_s:
                times_s.popleft()
        writes, reversals = len(setpoint.writes_s), len(setpoint.reversals_s)
        self.most_writes[key] = max(self.most_writes[key], writes)
        self.most_reversals[key] = max(self.most_reversals[key], reversals)
        within = f"times in {window_s / 60:.0f} min"
        if reversals > setpoint.max_reversals:
            self.swinging.add(sample, f"{name} turns {reversals} {within}")
        if writes > MAX_WRITES_IN_WINDOW:
            self.chattering.add(sample, f"{name} is written {writes} {within}")

    def _new_setpoint(self, name: str, value: float) -> _Setpoint:
        device, _, quantity = name.partition(".")
        if not quantity.endswith("_kw"):
            return _Setpoint(1.0, MAX_SWITCH_REVERSALS, value)
        _, rating_kw = self._plant.site.devices[device].setpoint_limits()[quantity]
        return _Setpoint(SWING_SHARE * rating_kw, MAX_REVERSALS, value)
