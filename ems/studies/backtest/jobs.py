"""Shiftable loads: timer starts under the rules, and the energy of missed cycles."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from ems.control.tracking import TrackedState
from ems.devices.kinds.job import Job
from ems.model.horizon import Horizon
from ems.site.schema import Site

_MINUTE, _HOUR = timedelta(minutes=1), timedelta(hours=1)


def timer_commands(
    site: Site, tracked: Mapping[str, TrackedState], now: datetime
) -> dict[str, float]:
    """Without a plan, each cycle starts as early in the day as its working hours allow."""
    commands, today = {}, now.astimezone(site.zone).toordinal()
    for name, job in site.devices.items():
        if isinstance(job, Job):
            state = tracked[name].state
            begun = state.get("begun", 0) if state.get("day") == today else 0
            if not state["running"] and begun < job.cycles_per_day and _fits(job, site, now):
                commands[f"{name}.start_command"] = 1.0
    return commands


def undone_kwh(site: Site, starts: Mapping[str, int]) -> float:
    """The energy of the cycles that one whole day has missed."""
    return sum(
        max(job.cycles_per_day - starts[name], 0) * cycle_kwh(job)
        for name, job in site.devices.items()
        if isinstance(job, Job)
    )


def cycle_kwh(job: Job) -> float:
    return sum(stage.power_kw * (stage.duration / _HOUR) for stage in job.stages)


def _fits(job: Job, site: Site, now: datetime) -> bool:
    if not job.working_hours:
        return True
    minutes = -(-sum((stage.duration for stage in job.stages), timedelta()) // _MINUTE)
    edges = ((now.astimezone(UTC) + n * _MINUTE).astimezone(site.zone) for n in range(minutes + 1))
    return bool(Horizon(tuple(edges), _MINUTE).within(job.working_hours).all())
