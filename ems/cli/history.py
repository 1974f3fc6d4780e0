"""`ems history`, `ems alarms` and `ems audit`. They work whether or not the daemon runs."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from ems.cli.asking import StateDirOption, ask, given, naming_flags
from ems.cli.common import JsonOption, print_json
from ems.cli.history_text import describe_records
from ems.errors import InputError
from ems.service.socket_client import NoDaemonError
from ems.service.state_dir import find_state_dir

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
    from ems.service.requests import History, parse
    from ems.service.store.history import ON_ITS_OWN, read_history

    asked = _period(start, end, duration, limit) | given({"points": points, "of": of, "step": step})
    with naming_flags():
        result = read_history(find_state_dir(state_dir), parse(History, asked), ON_ITS_OWN)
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
    asked = _period(start, end, duration, limit) | {"all": every}
    try:
        result = ask(state_dir, "alarm_log", **asked)
    except NoDaemonError:
        from ems.service.requests import AlarmLog, parse
        from ems.service.store.logbook import read_alarm_log

        with naming_flags():
            result = read_alarm_log(find_state_dir(state_dir), parse(AlarmLog, asked))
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
    from ems.service.requests import Period, parse
    from ems.service.store.logbook import read_audit

    with naming_flags():
        asked = parse(Period, _period(start, end, duration, limit))
        result = read_audit(find_state_dir(state_dir), asked)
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
        from ems.service.store.csv_text import to_csv

        print(to_csv(result), end="")
    else:
        print(describe_records(result))
    if result.get("truncated"):
        print("There are older entries: raise --limit, or give --to.", file=sys.stderr)


COMMANDS = (history, alarms, audit)
