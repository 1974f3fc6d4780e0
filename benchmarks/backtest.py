"""The year's backtest against its targets: `python -m benchmarks.backtest [OPTION]...`.

Options go to `ems backtest`, such as `--from`, `--to`, `--jobs` and `--report`. A run that was
stopped carries on, and then its time is not judged.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.days import DATA, read
from benchmarks.tables import print_table, verdict
from ems.studies.backtest.report import summary

_YEAR = "year-2025.csv"
_ABOVE_PERFECT = 0.02
_ROUNDING_KWH = 0.001


def main() -> int:
    read(_YEAR)
    command = [sys.executable, "-m", "ems", "backtest", "--site", "bari", "--json"]
    command += ["--data", str(DATA / _YEAR), *sys.argv[1:]]
    began_s, before, has_resumed = time.monotonic(), os.times(), False
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as run:
        assert run.stderr and run.stdout
        # The result is read beside the progress, as either could fill its pipe.
        with ThreadPoolExecutor(1) as reader:
            printed = reader.submit(run.stdout.read)
            for line in run.stderr:
                has_resumed |= line.startswith("Resuming")
                print(line, end="", file=sys.stderr)
    if run.returncode:
        return run.returncode
    result, wall_s, spent = json.loads(printed.result()), time.monotonic() - began_s, os.times()
    for title, rows in (
        (f"Backtest, {summary.period(result)}", summary.policy_rows(result)),
        ("Its forecasts", summary.forecast_rows(result)),
    ):
        print_table(title, rows[0], rows[1:])
    core_s = sum(spent[2:4]) - sum(before[2:4])  # the children's
    print(f"\n{summary.headline(result)}", *summary.warnings(result), sep="\n")
    print(f"{wall_s / 60:.1f} minutes, {core_s / 60:.1f} core-minutes\n")

    others = result["policies"]
    own, perfect = others.pop("ems"), others.pop("perfect")
    above = own["cost"] / perfect["cost"] - 1
    met = [
        verdict(f"ems costs {above:.2%} more than perfect (0 to 2%)", 0 <= above <= _ABOVE_PERFECT)
    ]
    met += [verdict(f"ems costs less than {n}", own["cost"] < o["cost"]) for n, o in others.items()]
    met += [
        verdict(
            f"ems leaves no more unserved than {name}",
            own["unserved_kwh"] <= other["unserved_kwh"] + _ROUNDING_KWH,
        )
        for name, other in others.items()
    ]
    if not has_resumed:
        allowed_s = max(60.0, 3600 * result["days"] / 365)
        met += [verdict(f"it takes {wall_s:.0f} s (at most {allowed_s:.0f})", wall_s <= allowed_s)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
