"""Running the `ems` command as a user does."""

import subprocess
import sys

EMS = [sys.executable, "-m", "ems"]


def run_ems(*arguments, **options):
    command = [*EMS, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result
