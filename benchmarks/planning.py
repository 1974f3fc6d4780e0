"""Cost, proof and speed on the reference days, side by side with PyPSA, and over a year."""

from __future__ import annotations

import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import ems
from benchmarks.days import Day, days_of_the_year, reference_days
from benchmarks.pypsa_model import build_and_solve
from benchmarks.tables import print_table, verdict
from ems.site.copying import copy_site

GAP = 0.001
REPEATS = 3


def reference_table(days: list[Day]) -> list[bool]:
    site = ems.load_site("bari")
    ems.plan(site), build_and_solve(days[0], GAP)  # neither pays for first-use imports
    rows, ours, theirs, sound = [], [], [], []
    for day in days:
        plans = [ems.plan(site, day.forecast, strategy=day.strategy) for _ in range(REPEATS)]
        runs = [build_and_solve(day, GAP) for _ in range(REPEATS)]
        paper = ems.plan(site, day.forecast, strategy=day.strategy, method="paper")
        plan, reference = plans[0], day.reference_cost
        ours.append(median(each.solve_seconds for each in plans))
        theirs.append(median(seconds for seconds, _ in runs))
        sound.append(
            plan.total_cost <= reference * 1.0005
            and plan.gap <= GAP
            and plan.lower_bound <= reference
        )
        costs = (f"{each:.3f}" for each in (reference, plan.total_cost, plan.lower_bound))
        proof = (f"{plan.gap:.3%}", f"{ours[-1]:.2f}", f"{theirs[-1]:.2f}", f"{runs[0][1]:.2f}")
        rows.append([day.name, *costs, *proof, f"{paper.total_cost / reference - 1:+.2%}"])
    header = [
        "Day",
        "Reference",
        "Plan",
        "Bound",
        "Gap",
        "Seconds",
        "PyPSA, s",
        "PyPSA's claim",
        "`paper`",
    ]
    print_table("Reference days", header, rows)
    share, spread = median(ours) / median(theirs), max(ours) / median(ours)
    print(f"\nMedians: {median(ours):.2f} s and {median(theirs):.2f} s\n")
    return [
        verdict("within 0.05% of each reference, gap met, bound not above it", all(sound)),
        verdict(f"at most a third of PyPSA's time: {share:.3f}", share <= 1 / 3),
        verdict(f"no day above five times the median: {spread:.1f}", spread <= 5),
    ]


def year_table() -> list[bool]:
    with TemporaryDirectory() as directory:
        starter = ems.load_site(copy_site(None, Path(directory))[0])
    rows, proven = [], []
    for name, site in (("`bari`", ems.load_site("bari")), ("`ems init`", starter)):
        plans = [ems.plan(site, day.forecast) for day in days_of_the_year()]
        seconds = sorted(plan.solve_seconds for plan in plans)
        statuses = [plan.status for plan in plans]
        counts = ", ".join(f"{statuses.count(each)} {each}" for each in sorted(set(statuses)))
        times = (median(seconds), seconds[int(0.95 * len(seconds))], seconds[-1])
        proven.append(max(plan.gap for plan in plans))
        rows.append([name, counts, f"{proven[-1]:.3%}", *(f"{each:.2f}" for each in times)])
    header = ["Site", "Days", "Largest gap", "Median, s", "95th percentile, s", "Slowest, s"]
    print_table("Every day of a year", header, rows)
    return [verdict("every day is proven within the gap", max(proven) <= GAP)]


if __name__ == "__main__":
    sys.exit(not all([*reference_table(reference_days()), *year_table()]))
