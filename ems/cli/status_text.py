"""The daemon's status in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

_MEANINGS = {
    "starting": "making the first plan",
    "ok": "following the plan",
    "degraded": "following the plan, with alarms",
    "fallback": "no plan, so the devices get their safe states",
}


def describe_status(status: Mapping[str, Any]) -> str:
    state = status["state"]
    lines = [f"{status['site']} at {_local(status['time'])}: {state} ({_MEANINGS[state]})"]
    if status["shadow"]:
        lines.append("Shadow mode: the setpoints below are not written.")
    if plan := status["plan"]:
        lines.append(
            f"Plan {status['plan_id']}: {plan['status']}, {plan['total_cost']:.2f} "
            f"{plan['currency']} from {_local(plan['start'])} to {_local(plan['end'])}"
        )
    lines.append(f"Next plan: {_local(status['next_plan_at'])}")
    return "\n".join([*lines, "", *_devices(status["devices"]), "", *_alarms(status["alarms"])])


def _local(moment: str) -> str:
    return f"{datetime.fromisoformat(moment):%Y-%m-%d %H:%M}"


def _devices(devices: Mapping[str, Any]) -> Iterator[str]:
    rows = [("Device", "Condition", "Setpoints")]
    for name, device in devices.items():
        setpoints = (f"{key} = {round(value, 2):g}" for key, value in device["setpoints"].items())
        rows.append((name, device["condition"], ", ".join(setpoints)))
    name_width, condition_width = (max(len(row[column]) for row in rows) for column in (0, 1))
    for name, condition, written in rows:
        yield f"{name:{name_width}}  {condition:{condition_width}}  {written}".rstrip()


def _alarms(alarms: list[Mapping[str, str]]) -> Iterator[str]:
    yield "Alarms" if alarms else "No alarms."
    for alarm in alarms:
        message = alarm["message"].replace("\n", "\n    ")
        yield f"  since {_local(alarm['since'])}: {message}"
