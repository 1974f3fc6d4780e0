"""Each breach of a grid limit ends in time, or a fault made it unavoidable and an alarm tells."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from benchmarks.soak.checks.findings import Findings
from benchmarks.soak.checks.response import INVERTER_S, UNIT_S, ResponseTimer, allowed_s
from benchmarks.soak.truth import Sample, Truth

TOLERATED_SHARE = 0.02  # of the contract's import limit
WAYS = {1: "import", -1: "export"}
UNTRACED = "untraced"
_NAMING_A_METER = ("meter", "read", "unmeasured")


class LimitCheck:
    def __init__(self, truth: Truth, points: Collection[str]) -> None:
        self._truth = truth
        self._unread_kw = {
            way: truth.nameplates[truth.grid][f"max_{flow}_kw"]
            for way, flow in WAYS.items()
            if f"{truth.grid}.{flow}_limit_kw" not in points
        }
        """The contract's limits, where no point tells control of the operator's lower ones."""
        self.tolerance_kw = TOLERATED_SHARE * truth.nameplates[truth.grid]["max_import_kw"]
        self._alarm_after_s = truth.plant.site.control.breach_alarm_after.total_seconds()
        self._timers = {w: (ResponseTimer(INVERTER_S), ResponseTimer(UNIT_S)) for w in WAYS}
        self._unalarmed_s = 0.0
        self.seconds: Counter[tuple[str, str]] = Counter()
        self.kwh: Counter[tuple[str, str]] = Counter()
        """Both by direction and cause."""
        self.untraced, self.unalarmed = Findings(), Findings()

    def look(self, sample: Sample) -> None:
        known_kw = {**sample.limits_kw, **self._unread_kw}
        beyond_kw = {way: way * sample.import_kw - known_kw[way] for way in WAYS}
        for way in WAYS:
            kw = way * sample.import_kw - sample.limits_kw[way]
            unread = "no point shows the operator's limit" if kw > self.tolerance_kw else None
            if cause := self._cause(sample, way, beyond_kw[way]) or unread:
                self.seconds[WAYS[way], cause] += sample.seconds
                self.kwh[WAYS[way], cause] += kw * sample.seconds / 3600
            if cause == UNTRACED:
                self.untraced.add(sample, f"{WAYS[way]} is {kw:.1f} kW beyond its limit")
        self._check_alarm(sample, max(beyond_kw.values()))

    def _cause(self, sample: Sample, way: int, beyond_kw: float) -> str | None:
        is_breach, is_blind = beyond_kw > self.tolerance_kw, is_exchange_hidden(self._truth, sample)
        could_help = [
            sample.room_kw(way, with_units=with_units) > self.tolerance_kw
            for with_units in (False, True)
        ]
        is_traced = is_blind or (bool(sample.impairments.faults) and not any(could_help))
        inverters, units = self._timers[way]
        overdue = [
            inverters.is_overdue(sample, is_wrong=is_breach and not is_traced and could_help[0]),
            units.is_overdue(sample, is_wrong=is_breach and not is_traced),
        ]
        if not is_breach:
            return None
        if is_traced:
            return "a fault hid the exchange" if is_blind else "a fault left no device to move"
        return UNTRACED if any(overdue) else "within the response time"

    def _check_alarm(self, sample: Sample, beyond_kw: float) -> None:
        grid, lost = self._truth.grid, sample.impairments.lost
        is_told = ("limit", grid) in sample.alarms or (
            grid in lost and any((kind, grid) in sample.alarms for kind in _NAMING_A_METER)
        )
        is_silent = beyond_kw > self.tolerance_kw and not is_told
        self._unalarmed_s = min(self._unalarmed_s + sample.seconds, sample.disturbed_s) * is_silent
        if self._unalarmed_s > allowed_s(self._alarm_after_s + INVERTER_S, sample):
            self.unalarmed.add(sample, f"no alarm tells of {beyond_kw:.1f} kW beyond a limit")


def is_exchange_hidden(truth: Truth, sample: Sample) -> bool:
    """A grid meter that is only missing is no excuse while the other meters add up to it."""
    impairments = sample.impairments
    if truth.grid not in impairments.lost:
        return False
    others = {*sample.reach, *truth.loads}
    # The grid's own points are the only news of an outage or of the operator's limit.
    has_news = any(
        f.kind in ("grid_outage", "import_limit", "export_limit") for f in impairments.faults
    )
    return truth.grid in impairments.misread or has_news or bool(others & impairments.lost.keys())
