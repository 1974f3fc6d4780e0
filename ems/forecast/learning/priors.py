"""What forecast errors are like before a site has shown its own."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ems.model.arrays import Floats

_FLEETING_H = 0.5
_FLEETING_SHARE = 0.35  # of the variance


@dataclass(frozen=True)
class Nature:
    """What kind of series it is. The shares add up to the standard deviation of its error."""

    share_of_forecast: float
    share_of_mean: float
    lasts_h: float
    share_of_rating: float = 0.0
    rating_kw: float = math.inf
    follows_sun: bool = False

    def deviation_kw(self, forecast: Floats) -> Floats:
        fixed_kw = self.share_of_rating * self.rating_kw if self.share_of_rating else 0.0
        fixed_kw += self.share_of_mean * float(forecast.mean())
        return self.share_of_forecast * forecast + fixed_kw

    def correlation(self, hours: Floats) -> Floats:
        fleeting, lasting = np.exp(-hours / _FLEETING_H), np.exp(-hours / self.lasts_h)
        return np.asarray(_FLEETING_SHARE * fleeting + (1 - _FLEETING_SHARE) * lasting)


LOAD = Nature(0.12, 0.12, lasts_h=6)


def sun(rating_kw: float) -> Nature:
    return Nature(0.45, 0.0, lasts_h=10, rating_kw=rating_kw, follows_sun=True)


def wind(rating_kw: float) -> Nature:
    return Nature(0.4, 0.0, lasts_h=10, share_of_rating=0.1, rating_kw=rating_kw)


@lru_cache(maxsize=256)
def prior_paths(series: str, lasts_h: float, count: int, steps: int, step_h: float) -> Floats:
    """`count` paths of unit variance, in opposite pairs, seeded by the series' name."""
    random = np.random.default_rng(zlib.crc32(series.encode()))
    kept = np.exp(-step_h / np.array([[_FLEETING_H], [lasts_h]]))
    parts = random.standard_normal((steps, 2, (count + 1) // 2))
    for at in range(1, steps):
        parts[at] = kept * parts[at - 1] + np.sqrt(1 - kept**2) * parts[at]
    half = np.sqrt([_FLEETING_SHARE, 1 - _FLEETING_SHARE]) @ parts
    half /= np.sqrt((half**2).mean(axis=1, keepdims=True))
    return np.asarray(np.stack([half, -half], axis=2).reshape(steps, -1).T[:count])
