"""`python -m benchmarks.savings [CASE]... [--jobs N]`: `ems backtest` with default settings."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.savings.cases import CASES, Case
from benchmarks.tables import print_table, verdict
from ems.studies.backtest.policies import BASELINES

_EMS = sys.executable, "-m", "ems"
_RULES = [each.name for each in BASELINES]


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--jobs", default=str(os.cpu_count()))
    options = parser.parse_args()
    if unknown := set(options.cases) - CASES.keys():
        parser.error(f"no case is called {', '.join(sorted(unknown))}")
    met: list[bool] = []
    for name in options.cases or CASES:
        before = os.times()
        results = list(_backtests(CASES[name], options.jobs))
        core_s = sum(os.times()[2:4]) - sum(before[2:4])  # the children's
        met += _judge(f"{name}, {core_s / 60:.1f} core-minutes", CASES[name], results)
    return int(not all(met))


def _backtests(case: Case, jobs: str) -> Iterator[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as temporary:
        site, data = Path(temporary, "site/site.toml"), Path(temporary, "data.csv")
        if case.site == "init":
            subprocess.run([*_EMS, "init", site.parent], check=True, capture_output=True)
        else:
            text = (Path(__file__).parent / f"sites/{case.site}.toml").read_text()
            for old, new in case.changes.items():
                assert old in text, old
                text = text.replace(old, new)
            site.parent.mkdir()
            site.write_text(text)
        case.data().round(5).rename_axis("time").to_csv(data)
        command = [*_EMS, "backtest", "--site", str(site), "--data", str(data), "--json"]
        command += ["--jobs", jobs, *(f"--policy={name}" for name in ("ems", *_RULES))]
        for first, last in case.periods:
            period = ["--from", first, "--to", last]
            yield json.loads(subprocess.check_output([*command, *period]))


def _judge(title: str, case: Case, results: list[dict[str, Any]]) -> Iterator[bool]:
    days, bound = (sum(each[key] for each in results) for key in ("days", "bound"))
    totals: dict[str, Counter[str]] = {}
    for result in results:
        for name, own in result["policies"].items():
            if not own["same_as"]:
                figures = {key: own[key] for key in ("cost", "unserved_kwh", "breach_kwh")}
                figures |= {"failed": own["failed_plans"], "starts": sum(own["starts"].values())}
                totals.setdefault(name, Counter()).update(figures)
    rows = [
        [name, f"{each['cost']:,.2f}", f"{each['cost'] / days:.4f}", each["starts"]]
        + [f"{each[key]:.2f}" for key in ("unserved_kwh", "breach_kwh")]
        for name, each in totals.items()
    ]
    rows.append(["bound", f"{bound:,.2f}", f"{bound / days:.4f}", "", "", ""])
    print_table(title, ["Policy", "Cost", "A day", "Starts", "Unserved, kWh", "Breach, kWh"], rows)
    own = totals.pop("ems")
    cost, best = own["cost"], min(totals, key=lambda name: totals[name]["cost"])
    saved = totals[best]["cost"] - cost
    yield verdict(f"{own['failed']} plans failed", not own["failed"])
    yield verdict(f"ems saves {saved / totals[best]['cost']:.2%} against {best}", saved > 0)
    if case.max_cost:
        yield verdict(f"it costs at most {case.max_cost:,.2f}", cost <= case.max_cost)
    if case.min_captured:
        without = totals["no-storage"]["cost"]
        share = (without - cost) / (without - bound)
        claim = (
            f"it captures {share:.1%} of what storage can save (at least {case.min_captured:.0%})"
        )
        yield verdict(claim, share >= case.min_captured)


if __name__ == "__main__":
    sys.exit(main())
