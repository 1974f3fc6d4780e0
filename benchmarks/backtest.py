"""The year's backtest against its targets: `python -m benchmarks.backtest [OPTION]...`.

Options go to `ems backtest`, such as `--from`, `--to`, `--policy` and `--report`. A run that
was stopped carries on, and then its time is not judged.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks.days import DATA, read
from benchmarks.tables import print_table, verdict
from ems.studies.backtest.report import summary

_YEAR = "year-2025.csv"
_ABOVE_PERFECT = 0.02
_ROUNDING_KWH = 0.001
_YEAR_TAKES_S = 55 * 60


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
    told = *summary.standing(result), *summary.warnings(result), *summary.reservations(result)
    print(f"\n{summary.headline(result)}", *told, sep="\n")
    print(f"{wall_s / 60:.1f} minutes, {core_s / 60:.1f} core-minutes\n")

    met = list(_verdicts(result))
    if not has_resumed:
        allowed_s = max(60.0, _YEAR_TAKES_S * result["days"] / 365)
        met += [verdict(f"it takes {wall_s:.0f} s (at most {allowed_s:.0f})", wall_s <= allowed_s)]
    return int(not all(met))


def _verdicts(result: summary.Result) -> Iterator[bool]:
    """As far as the policies that were run allow."""
    others, bound = summary.distinct_policies(result), result["bound"]
    lowest = min(each["cost"] for each in others.values())
    yield verdict(
        f"no policy costs less than the bound, {bound}", bound is not None and bound <= lowest
    )
    own, perfect = others.pop("ems", None), others.pop("perfect", None)
    if own is None:
        return
    if perfect:
        above = own["cost"] / perfect["cost"] - 1
        yield verdict(
            f"ems costs {above:.2%} more than perfect (at most 2%)", above <= _ABOVE_PERFECT
        )
    for name, other in others.items():
        yield verdict(f"ems costs less than {name}", own["cost"] < other["cost"])
        is_served = own["unserved_kwh"] <= other["unserved_kwh"] + _ROUNDING_KWH
        yield verdict(f"ems leaves no more unserved than {name}", is_served)


if __name__ == "__main__":
    sys.exit(main())
