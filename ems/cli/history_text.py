"""Stored records as tables for a terminal."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from ems.cli.status_text import alarm_lines, aligned, wall_time
from ems.durations import format_duration

Json = Mapping[str, Any]


def describe_records(result: Json) -> str:
    if "values" in result:
        return _measurements(result)
    if "alarms" in result:
        return "\n".join(alarm_lines(result["alarms"])) or "No alarms."
    key = next(key for key in _TABLES if key in result)
    header, row = _TABLES[key]
    rows = [(wall_time(each["time"], seconds=True), *row(each)) for each in result[key]]
    return "\n".join(aligned([("Time", *header), *rows])) if rows else f"No {key} in that time."


def _measurements(result: Json) -> str:
    span = f"from {wall_time(result['start'])} to {wall_time(result['end'])} ({result['timezone']})"
    values, step_s = result["values"], result["step_s"]
    if all(value is None for column in values.values() for value in column):
        return f"No measurements {span}."
    names = [name.partition(".") for name in values]
    rows = [("", *(name[0] for name in names)), ("Time", *(name[2] for name in names))]
    for moment, *row in zip(result["time"], *values.values(), strict=True):
        rows.append((wall_time(moment, seconds=bool(step_s % 60)), *map(_number, row)))
    title = f"Means over {format_duration(timedelta(seconds=step_s))} {span}"
    return "\n".join([title, *aligned(rows, to_the_right=True)])


def _number(value: float | None, decimals: int = 2) -> str:
    return "-" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}"


def _plan(plan: Json) -> tuple[str, ...]:
    cost = f"{_number(plan['total_cost'])} {plan['currency']}"
    return str(plan["plan_id"]), plan["status"], cost, wall_time(plan["end"]), plan["reason"]


def _write(write: Json) -> tuple[str, ...]:
    numbers = _number(write["value"]), _number(write["read_back"])
    return write["point"], *numbers, str(write["plan_id"] or "-"), write["outcome"]


def _entry(entry: Json) -> tuple[str, ...]:
    arguments = ", ".join(f"{key} = {value}" for key, value in entry["arguments"].items())
    is_told = entry["outcome"] == "done" and entry["message"]
    details = [entry["message"], f"({arguments})" if arguments and not is_told else ""]
    details.append(f"Note: {entry['note']}" if entry["note"] else "")
    return entry["who"], entry["action"], entry["outcome"], " ".join(filter(None, details))


_TABLES = {
    "plans": (("Plan", "Status", "Cost", "Until", "Reason"), _plan),
    "writes": (("Point", "Value", "Read back", "Plan", "Outcome"), _write),
    "entries": (("Who", "Action", "Outcome", "Details"), _entry),
}
