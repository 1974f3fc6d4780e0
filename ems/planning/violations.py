"""The report of violated soft constraints: when, by how much and why."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ems.model.arrays import Floats
from ems.model.model import Model, SoftConstraint
from ems.planning.plan import Violation
from ems.site.output_restrictions import OutputRestriction

_REPORT_THRESHOLD = 5e-3  # kW or kWh


def find_violations(
    model: Model, x: Floats, timed_out: bool, restrictions: Sequence[OutputRestriction]
) -> list[Violation]:
    """One entry for each unbroken run of each violation, highest priority first."""
    ordered = sorted(model.soft_constraints, key=lambda soft_constraint: -soft_constraint.priority)
    if timed_out:  # the violation is then not proven to be necessary
        ordered = [
            replace(each, reason="nothing better was found within the time limit")
            for each in ordered
        ]
    return [
        violation
        for soft_constraint in ordered
        for violation in _runs(model, soft_constraint, x, restrictions)
    ]


def _runs(
    model: Model,
    soft_constraint: SoftConstraint,
    x: Floats,
    restrictions: Sequence[OutputRestriction],
) -> Iterator[Violation]:
    amounts, edges = soft_constraint.amount.value(x), model.horizon.edges
    changes = np.flatnonzero(np.diff(amounts > _REPORT_THRESHOLD, prepend=False, append=False))
    for first, after in changes.reshape(-1, 2):
        steps = slice(first, after)
        maximum = float(amounts[steps].max())
        varies = _figure(amounts[steps].min()) != _figure(maximum)
        end = _time_text(model, edges[after], True)
        text = soft_constraint.template.format(
            amount=f"{'up to ' if varies else ''}{_figure(maximum)} {soft_constraint.unit}",
            figure=_figure(maximum),
            when=f"from {_time_text(model, edges[first])} to {end}",
            end=end,
        )
        reason = soft_constraint.reason or _shortage_reason(
            model, soft_constraint.subject, steps, x, restrictions
        )
        yield Violation(
            subject=soft_constraint.subject,
            kind=soft_constraint.kind,
            start=edges[first].isoformat(),
            end=edges[after].isoformat(),
            amount=round(maximum, 4),
            unit=soft_constraint.unit,
            message=f"{text}: {reason}",
        )


def _figure(amount: float) -> str:
    return f"{amount:.0f}" if amount >= 10 else f"{amount:.2g}"


def _time_text(model: Model, moment: datetime, is_end: bool = False) -> str:
    """The time of day, with its date in a plan of several days."""
    days = model.horizon.days
    if days[0] != days[-1]:
        return f"{moment:%Y-%m-%d %H:%M}"
    return "24:00" if is_end and moment.toordinal() > days[0] else f"{moment:%H:%M}"


def _shortage_reason(
    model: Model, bus: str, steps: slice, x: Floats, restrictions: Sequence[OutputRestriction]
) -> str:
    below_limit = [
        device
        for device, flow in model.flows[bus].items()
        if (model.highest(flow) - flow.value(x))[steps].max() > 10 * _REPORT_THRESHOLD
    ]
    restricted_kw = {
        restriction.device: restriction.kw
        for restriction in restrictions
        if restriction.device in model.flows[bus]
        and model.horizon.within([restriction.window])[steps].any()
    }
    causes = [
        f"{name} is held at {kw:.4g} kW" if kw else f"{name} is out of service"
        for name, kw in restricted_kw.items()
    ]
    if others := ", ".join(name for name in below_limit if name not in restricted_kw):
        causes.append(
            f"{others} cannot give more, for lack of stored energy or because of a limit elsewhere"
        )
    if not causes:
        return "every source is at its limit"
    return f"{', '.join(causes)}, and every other source is at its limit"
