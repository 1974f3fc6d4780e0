"""The failures that users are told about in words, without a traceback."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

_MAX_PROBLEMS_SHOWN = 20


class EmsError(Exception):
    """Something could not be done: no feasible plan, or a device or the daemon is unreachable."""

    exit_status = 1


@dataclass(frozen=True)
class Problem:
    """One mistake in a user's input."""

    cause: str
    file: Path | str | None = None
    line: int | None = None
    place: str | None = None

    def __str__(self) -> str:
        where = [str(self.file or ""), f"line {self.line}" if self.line else "", self.place or ""]
        prefix = ", ".join(part for part in where if part)
        return f"{prefix}: {self.cause}" if prefix else self.cause


class InputError(EmsError, ValueError):
    """A site file, point list, forecast or argument is wrong."""

    exit_status = 2

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = [Problem(each) if isinstance(each, str) else each for each in problems]

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:_MAX_PROBLEMS_SHOWN]]
        if hidden := len(self.problems) - len(lines):
            lines.append(f"and {hidden} more")
        return "\n".join(lines)


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    known = sorted(choices)
    if nearest := difflib.get_close_matches(wrong.lower(), known, n=1, cutoff=0.7):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(known)}" if known else "none is defined"
