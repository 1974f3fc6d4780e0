"""A demand charge as the meter bills it, without a plan's margins and expectations."""

from __future__ import annotations

from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from ems.devices.parts.demand_charge import DemandCharge
from ems.model.arrays import Floats, Ints
from ems.model.expression import Expression
from ems.model.model import Constraint, Model


def write_bill(model: Model, name: str, charge: DemandCharge, import_kw: Expression) -> None:
    """No step may span two of the meter's intervals."""
    horizon, most_kw = model.horizon, float(model.highest(import_kw).max())
    numbers, interval_steps, interval_of = np.unique(
        horizon.edge_seconds[:-1] // charge.interval_s, return_index=True, return_inverse=True
    )
    starts = pd.to_datetime(numbers * charge.interval_s, unit="s", utc=True)
    starts = starts.tz_convert(horizon.edges[0].tzinfo)
    days, first_intervals, day_of = np.unique(
        [each.toordinal() for each in starts], return_index=True, return_inverse=True
    )
    periods, first_days, period_of = np.unique(
        [charge.period_of(date.fromordinal(day)) for day in days],
        return_index=True,
        return_inverse=True,
    )
    day_steps = interval_steps[first_intervals]
    steps = day_steps[first_days]

    # The mean of the k highest days is the least, over all levels, of level + Σ excess / k.
    level = _variables(model, f"{name}.level_kw", steps, 0, most_kw)
    excess = _variables(model, f"{name}.excess_kw", day_steps, 0, most_kw)
    mean_kw = (import_kw * (horizon.hours * 3600 / charge.interval_s)).summed_by(interval_of)
    above = mean_kw - level.at(period_of[day_of]) - excess.at(day_of)
    counts = charge.applies(starts)
    _not_above_zero(model, f"{name} peaks", above.where(counts), interval_steps[counts])
    demand_kw = level + excess.summed_by(period_of) * (1 / charge.highest_days)

    if charge.tiers:
        owed = _tier_price(model, name, charge, demand_kw, steps, most_kw)
    else:
        owed = _billed_kw(model, name, charge, demand_kw, steps, periods, most_kw)
        owed *= charge.price_per_kw or 0.0
    owed *= np.array([charge.is_billed(int(each)) for each in periods], dtype=float)
    constant = np.bincount(steps, owed.constant, len(horizon)).astype(float)
    model.cost(
        "demand_charge", Expression(steps[owed.entries], owed.variables, owed.weights, constant)
    )


def _tier_price(
    model: Model,
    name: str,
    charge: DemandCharge,
    demand_kw: Expression,
    steps: Ints,
    most_kw: float,
) -> Expression:
    lowest = charge.tiers[0]
    owed, beyond_kw = demand_kw * 0.0 + lowest.price, demand_kw - lowest.up_to_kw
    reached: list[Expression] = []
    for below, tier in pairwise(charge.tiers):
        edge_kw = max(tier.up_to_kw, most_kw) if tier is charge.tiers[-1] else tier.up_to_kw
        reached.append(
            _variables(model, f"{name}.tier_{len(reached)}", steps, 0, 1, is_switch=True)
        )
        owed += reached[-1] * (tier.price - below.price)
        beyond_kw -= reached[-1] * (edge_kw - below.up_to_kw)
    for lower, higher in pairwise(reached):
        _not_above_zero(model, f"{name} tiers in order", higher - lower, steps)
    if reached:
        _not_above_zero(model, f"{name} tier", beyond_kw, steps)
    return owed


def _billed_kw(
    model: Model,
    name: str,
    charge: DemandCharge,
    demand_kw: Expression,
    steps: Ints,
    periods: Ints,
    most_kw: float,
) -> Expression:
    if not charge.ratchet:
        return demand_kw
    stated_kw = charge.earlier_kw({}, int(periods[-1]))
    floors_kw = np.array([charge.floor_kw(stated_kw, int(each)) for each in periods])
    billed = _variables(
        model, f"{name}.billed_kw", steps, floors_kw, np.maximum(floors_kw, most_kw)
    )
    _not_above_zero(model, f"{name} billed", demand_kw - billed, steps)
    ago = periods[:, None] - periods
    is_held = (ago > 0) & (ago <= charge.ratchet.periods) & ~np.isin(periods, list(stated_kw))
    later, earlier = np.nonzero(is_held)
    held_kw = demand_kw.at(earlier) * charge.ratchet.share
    _not_above_zero(model, f"{name} ratchet", held_kw - billed.at(later), steps[later])
    return billed


def _variables(
    model: Model,
    name: str,
    steps: Ints,
    lower: float | Floats,
    upper: float | Floats,
    *,
    is_switch: bool = False,
) -> Expression:
    """One at each of these steps alone."""
    bounds = np.zeros((2, len(model.horizon)))
    bounds[0, steps], bounds[1, steps] = lower, upper
    return model.variable(name, bounds[0], bounds[1], is_switch=is_switch).at(steps)


def _not_above_zero(model: Model, name: str, rows: Expression, steps: Ints) -> None:
    model.constraints.append(Constraint(name, rows, False, steps))
