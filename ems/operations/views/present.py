"""The daemon's health and its present power flows."""

from __future__ import annotations

import time
from typing import Any

from ems.daemon.loop import Daemon
from ems.operations.views.flows import measured_flows, planned_flows, with_line_flows
from ems.times.durations import format_duration

_MISSED_CYCLES = 3
_MIN_STALE_AFTER_S = 10.0
_MISSED_PLANS = 2


def health(daemon: Daemon) -> dict[str, Any]:
    """Whether control and the plan are fresh. Read-only, so it works while the loop is stuck."""
    now, site, active = daemon.clock.now(), daemon.site, daemon.planner.active
    healthy_at_s = daemon.healthy_at_s
    control_age_s = None if healthy_at_s is None else time.monotonic() - healthy_at_s
    plan_age = now - active.plan.start if active else None
    max_age = _MISSED_PLANS * site.schedule.replan_every + site.planning.time_limit
    stale = {}
    if control_age_s is None:
        stale["control"] = "no control cycle has succeeded yet"
    elif control_age_s > max(_MISSED_CYCLES * daemon.cycle.total_seconds(), _MIN_STALE_AFTER_S):
        stale["control"] = f"no control cycle has succeeded for {control_age_s:.0f} s"
    if daemon.planner.plan_step(now) is None:
        stale["plan"] = "no plan covers the present"
    elif plan_age and plan_age > max_age:
        stale["plan"] = f"the plan is older than {format_duration(max_age)}"
    return {
        "healthy": not stale,
        "stale": stale,
        "control_age_s": control_age_s,
        "plan_age_s": None if plan_age is None else plan_age.total_seconds(),
    }


def flows(daemon: Daemon) -> dict[str, Any]:
    site, snapshot = daemon.site, daemon.snapshot
    now = snapshot.time if snapshot else daemon.clock.now()
    plan_step = daemon.planner.plan_step(now)
    good = snapshot.good_by_device(site.devices) if snapshot else {n: {} for n in site.devices}
    measured_kw = measured_flows(site, now, good, plan_step.series if plan_step else {})
    return {
        "time": now.astimezone(site.zone).isoformat(timespec="seconds"),
        "measured_kw": with_line_flows(site, measured_kw),
        "planned_kw": planned_flows(site, plan_step.planned if plan_step else {}),
        "health": health(daemon),
    }
