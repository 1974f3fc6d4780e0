"""Detects a link that keeps dropping and coming back, each time too briefly for a read alarm."""

from __future__ import annotations

from collections import deque

DROPOUTS = 3
WINDOW_S = 300.0


class FlapDetector:
    """Flapping begins with `DROPOUTS` within `WINDOW_S`, and ends after that long without one."""

    def __init__(self) -> None:
        self.is_flapping = False
        self.last_cause = ""
        self._elapsed_s = 0.0
        self._dropouts_s: deque[float] = deque(maxlen=DROPOUTS)

    def advance(self, seconds: float) -> None:
        self._elapsed_s += seconds
        if self.is_flapping and self._elapsed_s - self._dropouts_s[-1] >= WINDOW_S:
            self.is_flapping = False

    def count_dropout(self, cause: str) -> None:
        """Call this when the link is back."""
        self.last_cause = cause
        self._dropouts_s.append(self._elapsed_s)
        if len(self._dropouts_s) == DROPOUTS and self._elapsed_s - self._dropouts_s[0] < WINDOW_S:
            self.is_flapping = True
