"""How long a control cycle takes while a solve runs, and the memory of daemon and solver."""

from __future__ import annotations

import argparse
import asyncio
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.live import Cycles, bari_points, copies_for, live_daemon, time_cycles
from benchmarks.memory import megabytes
from benchmarks.tables import print_table, verdict

# Each with its name, its copies of Bari's devices, and its least number of points.
CASES = {
    "bari": ("`bari`", 1, 0),
    "points": ("Ten times the points, on the same devices", 1, 10 * bari_points()),
    "devices": ("Ten times the points, on more devices", copies_for(10), 0),
}


async def _measure(case: str, cycle: str, seconds: float) -> tuple[int, Cycles, float, float]:
    _, copies, min_points = CASES[case]
    async with live_daemon(copies, cycle, min_points) as daemon:
        cycles = await time_cycles(daemon, seconds)
        return len(daemon.runtime.setup.points), cycles, *megabytes("VmHWM")


def measure(case: str, cycle: str, seconds: float) -> tuple[int, Cycles, float, float]:
    """Points, cycles, and the peak MB of daemon and solver, in a process of its own."""
    return asyncio.run(_measure(case, cycle, seconds))


def cycle_table(cases: list[str], cycle: str, seconds: float) -> list[bool]:
    rows, claims = [], []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for case in cases:
            name, measuring = CASES[case][0], pool.submit(measure, case, cycle, seconds)
            points, cycles, daemon_mb, solver_mb = measuring.result()
            counts = [points, len(cycles.seconds), cycles.incomplete, cycles.plans]
            times_ms = [f"{cycles.percentile_ms(percent):.0f}" for percent in (50, 99, 100)]
            rows.append([name, *counts, *times_ms, f"{daemon_mb:.0f} + {solver_mb:.0f}"])
            is_whole = cycles.incomplete <= len(cycles.seconds) / 100
            claims += [
                (f"{name}: 99% of cycles take under 100 ms", cycles.percentile_ms(99) < 100),
                (f"{name}: 99% of cycles read every point", is_whole),
                (f"{name}: under 500 MB", solver_mb > 0 and daemon_mb + solver_mb < 500),
            ]
    counted = ["Site", "Points", "Cycles", "Incomplete", "Plans"]
    header = [*counted, "Median, ms", "99%, ms", "Longest, ms", "Peak MB, daemon + solver"]
    print_table(f"A cycle every {cycle}, during solves", header, rows)
    return [verdict(*claim) for claim in claims]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--cycle", default="500ms")
    parser.add_argument("--seconds", type=float, default=60, help="of each case")
    options = parser.parse_args()
    sys.exit(not all(cycle_table(options.cases, options.cycle, options.seconds)))
