"""A backtest's progress and result in the terminal."""

from __future__ import annotations

import shutil
import sys
import time
from collections.abc import Iterator
from textwrap import fill
from typing import Self

from ems.cli.compare_text import table
from ems.studies.backtest.report import summary

_LOGGED_EVERY_PERCENT = 10


class ProgressLine:
    """One line that is rewritten on a terminal; in a log, a line for each tenth."""

    def __init__(self) -> None:
        self._effort = self._done = self._resumed = 0
        self._began_s, self._logged = time.monotonic(), -1
        self._is_terminal = sys.stderr.isatty()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._clear()

    def begin(self, effort: int, already_done: int, *, has_checkpoints: bool) -> None:
        self._effort, self._resumed, self._began_s = effort, already_done, time.monotonic()
        if already_done or has_checkpoints:
            more = ", and the saved plans are used again" if has_checkpoints else ""
            print(f"Resuming: {already_done / effort:.0%} is done already{more}.", file=sys.stderr)
        self.advance(already_done)

    def advance(self, effort: int) -> None:
        self._done += effort
        percent = 100 * self._done // self._effort
        line = f"Replaying: {percent}%"
        if self._resumed < self._done < self._effort:
            pace_s = (time.monotonic() - self._began_s) / (self._done - self._resumed)
            left_s = pace_s * (self._effort - self._done)
            line += f", about {max(round(left_s / 60), 1)} min to go"
        if self._is_terminal:
            self._clear()
            print(line, end="", file=sys.stderr, flush=True)
        elif percent // _LOGGED_EVERY_PERCENT > self._logged:
            self._logged = percent // _LOGGED_EVERY_PERCENT
            print(line, file=sys.stderr, flush=True)

    def warn(self, message: str) -> None:
        self._clear()
        print(f"warning: {message}", file=sys.stderr)

    def _clear(self) -> None:
        if self._is_terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def describe_backtest(result: summary.Result) -> Iterator[str]:
    width = shutil.get_terminal_size().columns
    yield f"{result['site']}, {summary.period(result)}"
    yield summary.headline(result)
    yield from summary.standing(result)
    grid_tables = summary.grid_tables(result)
    for rows in (summary.policy_rows(result), *grid_tables, summary.forecast_rows(result)):
        if rows[1:]:
            yield f"\n{table(rows[:1], rows[1:], width)}"
    yield from (f"! {each}" for each in summary.warnings(result))
    if reservations := "\n".join(fill(each, width) for each in summary.reservations(result)):
        yield f"\n{reservations}"
