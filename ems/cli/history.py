"""`ems history`, `ems alarms` and `ems audit`. They work whether or not the daemon runs."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any

import typer

from ems.cli.common import JsonOption, print_json
from ems.cli.daemon_client import StateDirOption, ask, given, naming_flags
from ems.cli.status_text import alarm_lines, aligned, wall_time
from ems.errors import InputError
from ems.operations.socket_client import NoDaemonError
from ems.state_dir import find_state_dir
from ems.times.durations import format_duration

From = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="Site time: 14:00, 2026-03-02, or both."),
]
To = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="By default the latest record's.")
]
For = Annotated[
    str | None,
    typer.Option("--for", metavar="DURATION", help="The range's length. Alone: the last so long."),
]
Limit = Annotated[
    int | None,
    typer.Option("--limit", metavar="N", help="List the newest N entries. By default 200."),
]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]


def history(
    points: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[POINT]...",
            help="Points, devices or patterns: ess.soc_percent, chp1, '*.power_kw'. "
            "By default the main ones.",
        ),
    ] = None,
    of: Annotated[
        str, typer.Option("--of", metavar="WHAT", help="measurements, plans or writes.")
    ] = "measurements",
    start: From = None,
    end: To = None,
    duration: For = None,
    step: Annotated[
        str | None, typer.Option("--step", metavar="DURATION", help="Average over this long.")
    ] = None,
    limit: Limit = None,
    as_csv: Csv = False,
    state_dir: StateDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show stored measurements, plans or writes: by default of the last day."""
    from ems.arguments import parse
    from ems.history.measurements import CLI_LIMITS, read_history
    from ems.history.queries import History

    query = _period(start, end, duration, limit) | given({"points": points, "of": of, "step": step})
    with naming_flags():
        result = read_history(find_state_dir(state_dir), parse(History, query), CLI_LIMITS)
    _show(result, as_csv, as_json)


def alarms(
    every: Annotated[
        bool, typer.Option("--all", help="Also those that are cleared and acknowledged.")
    ] = False,
    start: From = None,
    end: To = None,
    duration: For = None,
    limit: Limit = None,
    as_csv: Csv = False,
    state_dir: StateDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the alarms that are active, or that came and went unacknowledged."""
    query = _period(start, end, duration, limit) | {"all": every}
    try:
        result = ask(state_dir, "alarm_log", **query)
    except NoDaemonError:
        from ems.arguments import parse
        from ems.history.events import read_alarm_log
        from ems.history.queries import AlarmLog

        with naming_flags():
            result = read_alarm_log(find_state_dir(state_dir), parse(AlarmLog, query))
        print("No daemon is running: this is how it left them.", file=sys.stderr)
    _show(result, as_csv, as_json)


def audit(
    start: From = None,
    end: To = None,
    duration: For = None,
    limit: Limit = None,
    as_csv: Csv = False,
    state_dir: StateDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """List who did what, and what was refused."""
    from ems.arguments import parse
    from ems.history.events import read_audit
    from ems.history.queries import Period

    with naming_flags():
        query = parse(Period, _period(start, end, duration, limit))
        result = read_audit(find_state_dir(state_dir), query)
    _show(result, as_csv, as_json)


def _period(
    start: str | None, end: str | None, duration: str | None, limit: int | None
) -> dict[str, Any]:
    if start and end and duration:
        raise InputError("give at most two of --from, --to and --for")
    return given({"start": start, "end": end, "duration": duration, "limit": limit})


def _show(result: Mapping[str, Any], as_csv: bool, as_json: bool) -> None:
    if as_csv and as_json:
        raise InputError("give either --csv or --json")
    if as_json:
        print_json(result)
    elif as_csv:
        from ems.history.csv_export import to_csv

        print(to_csv(result), end="")
    else:
        print(describe_records(result))
    if result.get("truncated"):
        print("There are older entries: raise --limit, or give --to.", file=sys.stderr)


COMMANDS = (history, alarms, audit)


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
    has_message = entry["outcome"] == "done" and entry["message"]
    details = [entry["message"], f"({arguments})" if arguments and not has_message else ""]
    details.append(f"Note: {entry['note']}" if entry["note"] else "")
    return entry["who"], entry["action"], entry["outcome"], " ".join(filter(None, details))


_TABLES = {
    "plans": (("Plan", "Status", "Cost", "Until", "Reason"), _plan),
    "writes": (("Point", "Value", "Read back", "Plan", "Outcome"), _write),
    "entries": (("Who", "Action", "Outcome", "Details"), _entry),
}
