"""Runs of empty cells, and straight lines across the short ones."""

from __future__ import annotations

import numpy as np

from ems.model.arrays import Bools, Floats


def runs(flags: Bools) -> list[tuple[int, int]]:
    """Where each run of True begins, and the first place after it."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def with_short_gaps_filled(
    numbers: Floats, is_empty: Bools, longest: int, holds_last: bool
) -> Floats:
    """A gap needs a number on both sides: past the last one, the data has simply ended."""
    filled = numbers.copy()
    for first, after in runs(is_empty):
        if first > 0 and after < len(numbers) and after - first <= longest:
            line = np.linspace(numbers[first - 1], numbers[after], after - first + 2)
            filled[first:after] = line[1:-1]
        elif first > 0 and after - first <= longest and holds_last:
            filled[first:after] = numbers[first - 1]
    return filled
