"""How late a meter shows control's own moves, and with which sign and gain.

For each possible delay, this adds up how much of the moves was seen in the reading just that much
later. A load's steps score at random delays and either way, and only the true one scores each time.
"""

from __future__ import annotations

import math

import numpy as np

from ems.control.recent_values import RecentValues

_SPAN_S = 2.0  # a move may show over this long, so that a device's lag does not split its score
_MAX_DELAYS = 31
_SMALLEST_MOVE_SHARE, _SMALLEST_MOVE_SIGMAS = 0.02, 4.0
_STEP_RATIO = 2.5  # to what was moved just before
_MEMORY_IN_RATINGS = 3
_MIN_SEEN_SHARE = 0.15  # of all that was moved
_RULED_OUT_SHARE = 0.3  # of the best score
_CONVINCING_SHARE, _CONVINCING_MOVE_SHARE = 0.4, 0.1
_ALL_TRIED_SHARE = 0.3


class StepResponse:
    def __init__(self, longest_s: float, rating_kw: float) -> None:
        self._longest_s, self._rating_kw = longest_s, rating_kw
        self._delays_s = np.linspace(0, longest_s, min(math.ceil(longest_s) + 1, _MAX_DELAYS))
        self._span_s = max(_SPAN_S, longest_s / (_MAX_DELAYS - 1))
        self._last: tuple[float, float] | None = None
        self._moved_kw, self._seen_kw, self._changed_kw = np.zeros((3, len(self._delays_s)))
        self.delay_s: float | None = None
        """The longest that the evidence leaves possible, once there is enough of it."""
        self.sign = 0
        """1 if more supply lowers the reading, as it should; −1 if it raises it; else unknown."""
        self.answer_kw = 0.0
        """All that the reading has changed at the likeliest delay. Negative if it is reversed."""
        self.gain: float | None = None
        """The change of the reading for each kW of a move, once there have been several."""

    def add(self, now_s: float, import_kw: float, noise_kw: float, supplied: RecentValues) -> None:
        """`supplied` is the sum of all moves so far."""
        (then_s, then_kw), self._last = self._last or (now_s, import_kw), (now_s, import_kw)
        start_s = then_s - self._span_s
        least_kw = max(_SMALLEST_MOVE_SHARE * self._rating_kw, _SMALLEST_MOVE_SIGMAS * noise_kw)
        if supplied.spread_since(start_s - self._longest_s) <= least_kw:
            return
        # Only moves that were made before this reading, so that none is scored for its own cause.
        times_s = now_s, start_s, start_s - self._span_s
        after_kw, before_kw, earlier_kw = (
            supplied.at_each(s - self._delays_s - 1e-6) for s in times_s
        )
        moves_kw = after_kw - before_kw
        # A move that follows a ramp only cancels it, and shows nowhere.
        is_step = abs(moves_kw) > np.maximum(least_kw, _STEP_RATIO * abs(before_kw - earlier_kw))
        sizes_kw = abs(moves_kw) * is_step
        weight = (now_s - then_s) / (now_s - start_s)  # each move falls into several spans
        # Only new moves make it forget, so a quiet night loses nothing.
        kept = math.exp(-weight * sizes_kw[0] / (_MEMORY_IN_RATINGS * self._rating_kw))
        changes_kw = np.sign(moves_kw) * (then_kw - import_kw) * (sizes_kw > 0)
        self._moved_kw = kept * self._moved_kw + weight * sizes_kw
        self._seen_kw = kept * self._seen_kw + np.clip(changes_kw, -sizes_kw, sizes_kw)
        self._changed_kw = kept * self._changed_kw + changes_kw
        self._conclude()

    def _conclude(self) -> None:
        # A drift of the load scores alike at every delay.
        lowest_kw, highest_kw = float(self._seen_kw.min()), float(self._seen_kw.max())
        seen_kw = self._seen_kw - min(max(lowest_kw, 0.0), highest_kw)
        moved_kw, right_kw = float(self._moved_kw.max()), float(seen_kw.max())
        if right_kw > _MIN_SEEN_SHARE * moved_kw:
            possible_s = self._delays_s[seen_kw >= _RULED_OUT_SHARE * right_kw]
            self.delay_s = float(possible_s[-1]) + self._span_s
        # A load that goes on rising looks like a reversed meter, until the true answer arrives.
        if self._moved_kw.min() <= _ALL_TRIED_SHARE * moved_kw:
            return
        self.answer_kw = float(self._changed_kw[np.argmax(abs(self._changed_kw))])
        if self._moved_kw.min() > self._rating_kw:
            self.gain = float((self._changed_kw / self._moved_kw).max())
        reversed_kw = -float(seen_kw.min())
        best_kw, other_kw = max(right_kw, reversed_kw), min(right_kw, reversed_kw)
        is_convincing = (
            best_kw > _CONVINCING_SHARE * float(np.median(self._moved_kw))
            and best_kw > _CONVINCING_MOVE_SHARE * self._rating_kw
            and other_kw < _RULED_OUT_SHARE * best_kw
        )
        self.sign = is_convincing * (1 if right_kw > reversed_kw else -1)
