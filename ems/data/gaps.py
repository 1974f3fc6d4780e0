"""Finds runs of empty cells, and interpolates the short ones."""

from __future__ import annotations

import numpy as np

from ems.model.arrays import Bools, Floats


def runs(flags: Bools) -> list[tuple[int, int]]:
    """The start and the exclusive end of each run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def with_short_gaps_filled(
    numbers: Floats, is_empty: Bools, longest: int, holds_last: bool
) -> Floats:
    """Interpolate gaps of up to `longest` steps that have a number on both sides."""
    filled = numbers.copy()
    for first, after in runs(is_empty):
        if first > 0 and after < len(numbers) and after - first <= longest:
            line = np.linspace(numbers[first - 1], numbers[after], after - first + 2)
            filled[first:after] = line[1:-1]
        elif first > 0 and after - first <= longest and holds_last:
            filled[first:after] = numbers[first - 1]
    return filled
