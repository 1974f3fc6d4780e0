"""`ems status` and `ems replan`."""

from __future__ import annotations

from ems.cli.asking import NoteOption, StateDirOption, ask
from ems.cli.common import JsonOption, print_json
from ems.cli.status_text import describe_status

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


COMMANDS = (status, replan)
