"""Between a solver's vector and the plan's table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ems.model.arrays import Floats
from ems.model.model import Model
from ems.planning.ipopt import Solution
from ems.planning.plan import STEP_COST
from ems.site.buses import balance_name

_DECIMALS = 6


def schedule_of(model: Model, solution: Solution) -> pd.DataFrame:
    columns = {name: values.value(solution.x) for name, values in model.columns.items()}
    sizes = [len(constraint.expression) for constraint in model.constraints]
    names = (constraint.name for constraint in model.constraints)
    duals = dict(zip(names, np.split(solution.duals, np.cumsum(sizes)), strict=False))
    for bus in model.flows:
        columns[f"{bus}.marginal_price"] = duals[balance_name(bus)] / model.horizon.hours
    columns[STEP_COST] = sum(model.costs.values(), model.zero()).value(solution.x)
    starts = model.horizon.edges[:-1]
    index = pd.to_datetime(list(starts), utc=True).tz_convert(starts[0].tzinfo).rename("time")
    return pd.DataFrame(
        {name: values.round(_DECIMALS) + 0.0 for name, values in columns.items()}, index=index
    )


def running_values(model: Model, running: pd.DataFrame) -> Floats | None:
    """Each variable's value in an earlier schedule, or NaN where that has none."""
    starts = np.array([moment.timestamp() for moment in running.index])
    if not len(starts):
        return None
    now = model.horizon.edge_seconds[:-1]
    step_s = model.horizon.step.total_seconds()
    covered = (now >= starts[0]) & (now < (starts[-1] // step_s + 1) * step_s)
    rows = (np.searchsorted(starts, now, side="right") - 1).clip(0)
    missing = np.full(len(now), np.nan)
    values = [
        np.where(covered, running[each.name].to_numpy()[rows], np.nan)
        if each.name in running
        else missing
        for each in model.variables
    ]
    return np.concatenate(values) if covered.any() else None
