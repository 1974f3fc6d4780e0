"""Each bundled site: how fast it is planned, and a simulated day over real sockets."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from statistics import median

import ems
from benchmarks.tables import print_table, verdict
from ems.site.loading import bundled_sites

DEMO = ["demo", "--duration", "24h", "--speed", "max", "--perfect-forecast", "--json"]


def demo_day(name: str) -> tuple[float, dict]:
    began = time.perf_counter()
    command = [sys.executable, "-m", "ems", *DEMO, "--site", name]
    output = subprocess.run(command, capture_output=True, check=True).stdout
    return time.perf_counter() - began, json.loads(output)


def sites_table() -> list[bool]:
    rows, planned, metered = [], [], []
    for name in bundled_sites():
        plans = [ems.plan(ems.load_site(name)) for _ in range(3)]
        solve_s = median(plan.solve_seconds for plan in plans)
        demo_s, day = demo_day(name)
        off = day["metered_cost"] / day["planned_cost"] - 1
        planned.append(solve_s < 10 and plans[0].status in ("optimal", "feasible"))
        metered.append(abs(off) <= 0.03)
        plan = [plans[0].status, f"{plans[0].gap:.3%}", f"{solve_s:.2f}"]
        costs = [f"{day['planned_cost']:,.2f}", f"{day['metered_cost']:,.2f} ({off:+.2%})"]
        rows.append([f"`{name}`", *plan, f"{demo_s:.0f}", *costs, f"{day['unserved_kwh']:.2f}"])
    header = ["Site", "Plan", "Gap", "Solve, s", "Demo, s", "Planned", "Metered", "Unserved, kWh"]
    print_table("The bundled sites", header, rows)
    return [
        verdict("a verified plan in under 10 s", all(planned)),
        verdict("metered within 3% of planned", all(metered)),
    ]


if __name__ == "__main__":
    sys.exit(not all(sites_table()))
