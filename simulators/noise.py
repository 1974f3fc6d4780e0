"""Forecast errors that depend on the seed, the series and the time, and on nothing else."""

from __future__ import annotations

import zlib

import numpy as np
from numpy.typing import NDArray

# Minutes between independent draws, and their share of the variance: a drift, and a flutter on it.
_SCALES = ((120, 0.7), (10, 0.3))
_DRAWS_PER_BLOCK = 256


def standard_noise(seed: int, series: str, minutes: NDArray[np.int64]) -> NDArray[np.float64]:
    """Time-correlated normal noise of variance 1, at rising minutes since 1970."""
    noise = np.zeros(len(minutes))
    for spacing, variance in _SCALES:
        knots, past = np.divmod(minutes, spacing)
        blocks = range(knots[0] // _DRAWS_PER_BLOCK, (knots[-1] + 1) // _DRAWS_PER_BLOCK + 1)
        key = (seed, zlib.crc32(series.encode()), spacing)
        draws = np.concatenate(
            [np.random.default_rng([*key, b]).standard_normal(_DRAWS_PER_BLOCK) for b in blocks]
        )
        before = knots - blocks.start * _DRAWS_PER_BLOCK
        # Unlike a straight line, this blend keeps the variance between two draws.
        angle = past / spacing * np.pi / 2
        noise += variance**0.5 * (draws[before] * np.cos(angle) + draws[before + 1] * np.sin(angle))
    return noise
