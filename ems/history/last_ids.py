"""The latest plan's and alarm's ids, kept beside the database so that they outlive it."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ems.state_dir import LAST_IDS

_DIGITS = 15


class LastIds(NamedTuple):
    plan: int = 0
    alarm: int = 0

    def max_with(self, other: LastIds) -> LastIds:
        return LastIds(*map(max, self, other))


def read_last_ids(state_dir: Path) -> LastIds:
    try:
        plan, alarm = (int(text[:_DIGITS]) for text in (state_dir / LAST_IDS).read_text().split())
    except (OSError, ValueError):
        return LastIds()
    return LastIds(plan, alarm)


def write_last_ids(state_dir: Path, ids: LastIds) -> None:
    """Overwrite in place at a fixed length, which most file systems allow even when full."""
    with suppress(OSError):  # the database has them too, and has an alarm for a failing disk
        file = os.open(state_dir / LAST_IDS, os.O_WRONLY | os.O_CREAT, 0o640)
        try:
            os.write(file, f"{ids.plan:{_DIGITS}} {ids.alarm:{_DIGITS}}\n".encode())
            os.fsync(file)
        finally:
            os.close(file)
