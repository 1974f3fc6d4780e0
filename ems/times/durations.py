"""Durations as people write them: 15min, 1h30min, 90d."""

from __future__ import annotations

import re
from datetime import timedelta

_UNITS = {
    "d": timedelta(days=1),
    "h": timedelta(hours=1),
    "min": timedelta(minutes=1),
    "s": timedelta(seconds=1),
    "ms": timedelta(milliseconds=1),
}
_PART = r"(\d{1,9}(?:\.\d+)?)\s*(min|ms|d|h|s)\s*"
_MAX_DURATION = timedelta(days=36_500)


def parse_duration(text: str) -> timedelta:
    cleaned = text.strip().lower()
    if not re.fullmatch(f"(?:{_PART})+", cleaned):
        raise ValueError(
            f"'{text}' is not a duration: write a number and ms, s, min, h or d, as in \"15min\""
        )
    seconds = sum(float(n) * _UNITS[unit].total_seconds() for n, unit in re.findall(_PART, cleaned))
    if seconds > _MAX_DURATION.total_seconds():
        raise ValueError(f"'{text}' is longer than a hundred years")
    return timedelta(seconds=seconds)


def format_duration(duration: timedelta) -> str:
    parts = []
    for unit, size in _UNITS.items():
        count, duration = divmod(duration, size)
        if count:
            parts.append(f"{count}{unit}")
    return "".join(parts) or "0s"
