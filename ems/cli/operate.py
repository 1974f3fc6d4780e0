"""The operator's commands to a running daemon."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ems.cli.common import JsonOption, print_json
from ems.cli.status_text import describe_status
from ems.service.socket_client import call
from ems.service.state_dir import find_state_dir

StateDirOption = Annotated[
    Path | None,
    typer.Option(
        "--state-dir",
        metavar="DIR",
        readable=False,
        help="The daemon's database and socket. "
        "By default $EMS_STATE_DIR, or else ~/.local/state/microgrid-ems.",
    ),
]
_STATUS_TIMEOUT_S = 10


def status(state_dir: StateDirOption = None, as_json: JsonOption = False) -> None:
    """Show the daemon's state, plan, devices and alarms."""
    result = call(find_state_dir(state_dir), "status", _STATUS_TIMEOUT_S)
    if as_json:
        print_json(result)
    else:
        print(describe_status(result))


def replan(state_dir: StateDirOption = None, as_json: JsonOption = False) -> None:
    """Have the daemon plan again from the measured state, and wait for the plan."""
    from ems.cli.plan_text import describe_plan

    # No timeout here: the daemon puts one on every stage of planning.
    result = call(find_state_dir(state_dir), "replan", None)
    if as_json:
        print_json(result)
    else:
        print(f"Plan {result['plan_id']} is in force.\n{describe_plan(result)}")


COMMANDS = (status, replan)
