"""A site file's text, for finding the line of a setting."""

from __future__ import annotations

import tomllib
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ems.errors import Problem

Key = tuple[str | int, ...]


def depth_reached(document: Any, key: Key) -> int:
    """How many leading parts of a key exist in the document."""
    for depth, part in enumerate(key):
        in_table = isinstance(document, dict) and part in document
        in_list = isinstance(document, list) and isinstance(part, int) and part < len(document)
        if not (in_table or in_list):
            return depth
        document = document[part]
    return len(key)


@dataclass(frozen=True)
class SiteSource:
    path: Path
    text: str

    def problem(self, key: Key, cause: str) -> Problem:
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
        return Problem(cause, self.path, self._line_of(key), place.lstrip("."))

    def _line_of(self, key: Key) -> int | None:
        """The line on which the key, or else the nearest table around it, begins.

        tomllib keeps no positions, so this finds the shortest beginning of the file that has it.
        """
        lines = self.text.split("\n")

        def depth_within(line_count: int) -> int:
            for end in range(line_count, len(lines) + 1):
                try:
                    return depth_reached(tomllib.loads("\n".join(lines[:end]) + "\n"), key)
                except tomllib.TOMLDecodeError:
                    continue  # cut inside a value of several lines
            return 0

        depth = depth_within(len(lines))
        return bisect_left(range(len(lines)), depth, key=depth_within) if depth else None
