"""Continues a series that is published and not measured, such as a price, past its last value."""

from __future__ import annotations

import numpy as np

from ems.forecast.learning.days import SATURDAY, Ints
from ems.model.arrays import Floats

_PROFILE_DAYS = 14.0  # a half-life
_LEVEL_LASTS_H = 144.0
_SHAPE_SHARE = 0.3
_LAST_STEP_LASTS_H = 24.0
_NEARBY_DAYS = 1.0  # a half-life
_ROUNDS = 3
_OTHER_DAYS_WEIGHT = 1e-13  # other day types count only where this one has no data


def continued(table: Floats, weekdays: Ints) -> Floats:
    """The table of days, flattened, with a guess for each cell after its last value.

    The guess is the recent profile of the day type, plus the latest departure from it, decaying.
    """
    values, slots = table.ravel().copy(), table.shape[1]
    if not len(seen := np.flatnonzero(np.isfinite(values))):
        return values
    last = int(seen[-1])
    profile = _profile(table, weekdays).ravel()
    profile[np.isnan(profile)] = values[last]
    residual = (values - profile)[max(last + 1 - slots, 0) : last + 1]
    level = float(np.nanmean(residual))
    shape = np.nan_to_num(np.append(np.zeros(slots - len(residual)), residual - level))
    ahead = np.arange(len(values) - last - 1)
    hours = (ahead + 1) * 24 / slots
    lasting = (level + _SHAPE_SHARE * shape[ahead % slots]) * np.exp(-hours / _LEVEL_LASTS_H)
    fleeting = (1 - _SHAPE_SHARE) * shape[-1] * np.exp(-hours / _LAST_STEP_LASTS_H)
    # Rounded, so that equal prices stay equal.
    values[last + 1 :] = (profile[last + 1 :] + lasting + fleeting).round(10)
    return np.where(np.isnan(values), profile, values)


def _profile(table: Floats, weekdays: Ints) -> Floats:
    """For each day, the mean of the working days, the Saturdays or the Sundays."""
    types, known = np.maximum(weekdays - SATURDAY + 1, 0), np.isfinite(table)
    each_type = np.arange(3)[:, None]
    is_akin = (each_type > 0) == (types > 0)
    likeness = np.where(each_type == types, 1.0, _OTHER_DAYS_WEIGHT ** (2.0 - is_akin))
    weights = likeness * 0.5 ** (-np.arange(len(table)) / _PROFILE_DAYS)
    values, days = np.where(known, table, 0.0), np.arange(len(table))
    nearby = 0.5 ** (np.abs(days[:, None] - days) / _NEARBY_DAYS)
    levels, counts = np.zeros(len(table)), known.sum(axis=1)
    with np.errstate(invalid="ignore"):
        for _ in range(_ROUNDS):
            # A dear week must not be taken for dear Saturdays.
            profile = (weights @ (values - known * levels[:, None]) / (weights @ known))[types]
            levels = nearby @ np.where(known, table - profile, 0.0).sum(axis=1) / (nearby @ counts)
    return np.asarray(profile)
