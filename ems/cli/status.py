"""`ems status` and `ems replan`."""

from __future__ import annotations

import sys
from contextlib import suppress

from ems.cli.common import JsonOption, print_json
from ems.cli.daemon_client import NoteOption, StateDirOption, ask
from ems.cli.status_text import describe_status
from ems.errors import EmsError

__all__ = ["COMMANDS", "StateDirOption"]


def status(state_dir: StateDirOption = None, as_json: JsonOption = False) -> None:
    """Show the daemon's state, plan, orders, devices and alarms."""
    result = ask(state_dir, "status")
    if as_json:
        print_json(result)
    else:
        print(describe_status(result))


def replan(
    note: NoteOption = None, state_dir: StateDirOption = None, as_json: JsonOption = False
) -> None:
    """Have the daemon plan again from the measured state, and wait for the plan."""
    from ems.cli.plan_text import describe_plan

    result = ask(state_dir, "replan", note=note)
    if as_json:
        print_json(result)
    else:
        print(f"Plan {result['plan_id']} is in force.\n{describe_plan(result)}")
    # A source that fails does not fail the plan, yet its new file may be why this was asked for.
    with suppress(EmsError):
        for alarm in ask(state_dir, "status")["alarms"]:
            if alarm["kind"] == "forecast":
                print(f"warning: {alarm['message']}", file=sys.stderr)


COMMANDS = (status, replan)
