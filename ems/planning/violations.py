"""What gave way in a plan, when, by how much and why, in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ems.model.arrays import Floats
from ems.model.model import Model, SoftConstraint
from ems.planning.plan import Violation
from ems.site.output_restrictions import OutputRestriction

_NOTICEABLE = 5e-3  # kW or kWh


def find_violations(
    model: Model, x: Floats, was_cut_short: bool, holds: Sequence[OutputRestriction]
) -> list[Violation]:
    """One entry for each unbroken stretch of each concession, the most serious kind first."""
    ordered = sorted(model.soft_constraints, key=lambda soft_constraint: -soft_constraint.priority)
    if was_cut_short:  # then it is not known that this had to give way
        ordered = [
            replace(each, reason="nothing better was found within the time limit")
            for each in ordered
        ]
    return [
        violation
        for soft_constraint in ordered
        for violation in _stretches(model, soft_constraint, x, holds)
    ]


def _stretches(
    model: Model, soft_constraint: SoftConstraint, x: Floats, holds: Sequence[OutputRestriction]
) -> Iterator[Violation]:
    amounts, edges = soft_constraint.amount.value(x), model.horizon.edges
    changes = np.flatnonzero(np.diff(amounts > _NOTICEABLE, prepend=False, append=False))
    for first, after in changes.reshape(-1, 2):
        steps = slice(first, after)
        maximum = float(amounts[steps].max())
        varies = _figure(amounts[steps].min()) != _figure(maximum)
        words = soft_constraint.wording.format(
            amount=f"{'up to ' if varies else ''}{_figure(maximum)} {soft_constraint.unit}",
            figure=_figure(maximum),
            when=f"from {_clock(model, edges[first])} to {_clock(model, edges[after], True)}",
            end=_clock(model, edges[after], True),
        )
        reason = soft_constraint.reason or _why_short(
            model, soft_constraint.subject, steps, x, holds
        )
        yield Violation(
            subject=soft_constraint.subject,
            kind=soft_constraint.kind,
            start=edges[first].isoformat(),
            end=edges[after].isoformat(),
            amount=round(maximum, 4),
            unit=soft_constraint.unit,
            message=f"{words}: {reason}",
        )


def _figure(amount: float) -> str:
    return f"{amount:.0f}" if amount >= 10 else f"{amount:.2g}"


def _clock(model: Model, moment: datetime, is_end: bool = False) -> str:
    """The time of day, with its date in a plan of several days."""
    days = model.horizon.days
    if days[0] != days[-1]:
        return f"{moment:%Y-%m-%d %H:%M}"
    return "24:00" if is_end and moment.toordinal() > days[0] else f"{moment:%H:%M}"


def _why_short(
    model: Model, bus: str, steps: slice, x: Floats, holds: Sequence[OutputRestriction]
) -> str:
    held_back = [
        device
        for device, flow in model.flows[bus].items()
        if (model.highest(flow) - flow.value(x))[steps].max() > 10 * _NOTICEABLE
    ]
    held_kw = {
        hold.device: hold.kw
        for hold in holds
        if hold.device in model.flows[bus] and model.horizon.within([hold.window])[steps].any()
    }
    causes = [
        f"{name} is held at {kw:.4g} kW" if kw else f"{name} is out of service"
        for name, kw in held_kw.items()
    ]
    if others := ", ".join(name for name in held_back if name not in held_kw):
        causes.append(
            f"{others} cannot give more, for lack of stored energy or because of a limit elsewhere"
        )
    if not causes:
        return "every source is at its limit"
    return f"{', '.join(causes)}, and every other source is at its limit"
