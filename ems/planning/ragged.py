"""Index arithmetic on groups of unequal size, so that no Python loop runs over steps."""

from __future__ import annotations

import numpy as np

from ems.model.arrays import Ints


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """For ranges laid end to end: the range that each item is from, and the item."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, starts[owner] + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def ranks(groups: Ints) -> Ints:
    """How many earlier items are in the same group as each item."""
    order = np.argsort(groups, kind="stable")
    result = np.empty_like(order)
    result[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return result


def members(groups: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """The items of each wanted group: the position in `wanted`, and the item."""
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], wanted)
    counts = np.searchsorted(groups[order], wanted, side="right") - starts
    owner, position = ranges(starts, counts)
    return owner, order[position]
