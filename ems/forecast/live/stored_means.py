"""Series at the plan's step, kept among the database's quarter-hour means."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from ems.data.series import steps_from
from ems.forecast.learning.days import Days, clock_steps
from ems.forecast.outlook import as_table
from ems.forecast.time_grid import QUARTER, TimeGrid
from ems.history.means import read_means
from ems.model.arrays import Floats
from ems.site.schema import Site


def resampled(values: Floats, step: timedelta, new_step: timedelta) -> Floats:
    """Means over other steps, along the last axis, which must span whole steps of both."""
    if step == new_step:
        return values
    unit = timedelta(seconds=math.gcd(step.seconds, new_step.seconds))
    parts = np.repeat(values, step // unit, axis=-1).reshape(
        *values.shape[:-1], -1, new_step // unit
    )
    counts = np.isfinite(parts).sum(axis=-1)
    return np.asarray(np.nansum(parts, axis=-1) / np.where(counts > 0, counts, np.nan))


def as_means(
    prefix: str, columns: Mapping[str, Floats], start: datetime, step: timedelta
) -> pd.DataFrame:
    """Whole hours from `start`, as the recorder takes them."""
    means = {prefix + name: resampled(each, step, QUARTER) for name, each in columns.items()}
    return as_table(means, steps_from(start, QUARTER, max(map(len, means.values()), default=0)))


def read_steps(
    state_dir: Path, prefix: str, names: Sequence[str], grid: TimeGrid
) -> dict[str, Floats]:
    """By step of a grid of whole days. Blocking."""
    means = read_means(state_dir, [prefix + name for name in names], grid.start, grid.end)
    return {n: resampled(means[prefix + n].to_numpy(), QUARTER, grid.step) for n in names}


def read_days(
    state_dir: Path, prefix: str, names: Sequence[str], days: Days, site: Site
) -> dict[str, Floats]:
    """As tables of those days. Blocking."""
    first = datetime.combine(days.first, datetime.min.time(), site.zone)
    grid = TimeGrid.of_days(first, site.zone, 0, days.count, days.step)
    cells = days.cells(clock_steps(grid.index, site.zone, days.step))
    stored = read_steps(state_dir, prefix, names, grid)
    return {name: days.table(cells, values) for name, values in stored.items()}


def overlaid(values: Floats, under: Floats) -> Floats:
    return np.where(np.isnan(values), under, values)
