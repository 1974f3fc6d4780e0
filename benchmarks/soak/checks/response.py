"""How long control may take to put something right, and the timer for that."""

from __future__ import annotations

from benchmarks.soak.truth import Sample

INVERTER_S = 30.0
"""For batteries, curtailment and switches."""
UNIT_S = 180.0
"""For a unit: `start_after`, a warm-up and a ramp."""
CYCLES = 3
"""On top of each: one to see it, one to act, and one to correct."""
_RECOVERY_RATE = 0.5  # so that what is wrong for half of the time still runs the timer out


def allowed_s(response_s: float, sample: Sample) -> float:
    return response_s + CYCLES * sample.cycle_s


class ResponseTimer:
    """It starts afresh at each disturbance."""

    def __init__(self, response_s: float) -> None:
        self._response_s, self._wrong_s = response_s, 0.0

    def is_overdue(self, sample: Sample, *, is_wrong: bool) -> bool:
        """Ask this of every sample."""
        limit_s = allowed_s(self._response_s, sample)
        change_s = sample.seconds if is_wrong else -_RECOVERY_RATE * sample.seconds
        self._wrong_s = min(max(self._wrong_s + change_s, 0.0), sample.disturbed_s, 2 * limit_s)
        return is_wrong and self._wrong_s > limit_s
