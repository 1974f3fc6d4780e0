"""Bari through weeks of random faults: the real daemon, sockets, database and solver process.

The seed fixes the days and the faults. Time-outs are in real time, so two runs differ in detail.
The simulators run in the daemon's process, and their memory is counted with it.
"""

from __future__ import annotations

import argparse
import asyncio
import logging
import math
import sqlite3
import sys
import time
import tomllib
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.soak_faults import SteppingClock, draw, strike
from benchmarks.soak_watch import Watch
from benchmarks.tables import print_table, verdict
from ems.cli.sim import simulated_plant
from ems.service.assembly import open_daemon
from ems.service.logs import configure_logging
from ems.service.state_dir import DATABASE
from ems.site.loading import find_site
from ems.site.point_list import as_operated
from ems.site.schema import Site
from simulators.server import PlantServer

START = datetime(2026, 3, 10, tzinfo=UTC)  # thirty days take in the spring clock change
_TIME_TO_RECOVER = timedelta(hours=12)


def soak_site(seed: int) -> Site:
    """Bari with a long cycle, long steps and short time-outs, so that a month takes minutes."""
    path = find_site("bari")
    document = tomllib.loads(path.read_text())
    for connection in document["connections"].values():
        scheme = connection["endpoint"].partition(":")[0]
        connection |= {"endpoint": f"{scheme}://127.0.0.1:0", "timeout": "250ms"}
    document |= {
        "planning": {"step": "1h", "gap": 0.01, "time_limit": "5s"},
        "schedule": {"replan_every": "4h", "retry_after": "10min"},
        "control": {"cycle": "3min", "heartbeat_every": "6min"},
        "simulation": {"seed": seed},
    }
    return Site.model_validate(document, context={"directory": path.parent})


async def soak(days: int, count: int, seed: int, state_dir: Path, level: int) -> list[bool]:
    site, points = as_operated(soak_site(seed))
    plant, length = simulated_plant(site, START, perfect_forecast=False), timedelta(days=days)
    faults, computer_faults = draw(count, length, seed, plant, points)
    server = PlantServer(plant, points, site.connections, faults)
    struck: Counter[str] = Counter()
    server.faults.listeners.append(lambda each, begins: struck.update({each.fault.kind: begins}))
    stop = asyncio.Event()

    async def advance_to(moment: datetime) -> None:
        if moment.date() != plant.now.date():
            print(f"day {(moment - START).days}: {struck.total()} faults", file=sys.stderr)
        await server.advance_to(moment)
        while computer_faults and START + computer_faults[0].start <= moment:
            struck[computer_faults[0].kind] += 1
            strike(computer_faults.pop(0), daemon, clock)

    def stop_once_well(_: float) -> None:
        is_over = plant.now >= START + length and not server.faults.present
        if is_over and (daemon.state == "ok" or plant.now >= START + length + _TIME_TO_RECOVER):
            ending.append(daemon.state)
            stop.set()

    ending: list[str] = []
    clock = SteppingClock(START, math.inf, advance_to)
    configure_logging(clock.now, site.zone, as_json=False, level=level)
    began_s = time.monotonic()
    async with server:
        site = site.model_copy(update={"connections": server.connections})
        async with open_daemon(site, state_dir, clock, is_demo=True) as daemon:
            watch = Watch(plant, daemon)
            daemon.cycle_listeners.append(stop_once_well)
            await daemon.run(stop)
    with closing(sqlite3.connect(state_dir / DATABASE)) as database:
        stored = [row[0] for row in database.execute("SELECT id FROM plans ORDER BY id")]

    made = list(range(1, daemon.planner.plans_made + 1))
    daily_mb = {day: mb for day, mb in watch.daily_megabytes().items() if 2 <= day <= days}
    growth = max((mb / daily_mb[2] - 1 for mb in daily_mb.values()), key=abs)
    print_table("Faults", ["Kind", "Count"], sorted(struck.items()))
    print_table(
        f"{days} days with {struck.total()} faults, seed {seed}",
        ["", "Result"],
        [
            ["Took", f"{time.monotonic() - began_s:.0f} s"],
            ["Writes checked", watch.writes],
            ["Plans made, stored", f"{len(made)}, {len(stored)}"],
            ["Solver failures reported", len(watch.solver_failures)],
            *_shares(watch),
            ["Unserved", f"{plant.meters().unserved_kwh:.0f} kWh"],
            ["Memory on day 2", f"{daily_mb[2]:.0f} MB"],
            ["Furthest from that", f"{growth:+.1%}"],
        ],
    )
    for finding in (*watch.bad_writes[:20], *watch.crashes):
        print(finding)
    return [
        verdict(f"all {count} faults struck", struck.total() == count),
        verdict("no write outside limits", watch.writes > 0 and not watch.bad_writes),
        verdict("no crash", not watch.crashes),
        verdict("no lost plan", bool(made) and stored == made == watch.plan_ids[1:]),
        verdict("ok again after the last fault", ending[0] == "ok"),
        verdict("memory within 10% of day 2", abs(growth) <= 0.1),
    ]


def _shares(watch: Watch) -> list[list[str]]:
    total = sum(watch.time_in.values(), timedelta(0))
    spans = {
        f"Time {state} ({mode})": span for (state, mode), span in watch.time_in.items() if span
    }
    unplanned = [s for (_, mode), s in watch.time_in.items() if mode not in ("plan", "old_plan")]
    spans["Time without a plan"] = sum(unplanned, timedelta(0))
    hour = timedelta(hours=1)
    return [[name, f"{span / hour:.1f} h, {span / total:.1%}"] for name, span in spans.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="show the daemon's log")
    options = parser.parse_args()
    if options.days < 2 or min(options.faults, options.seed) < 0:
        parser.error("--days must be at least 2, and --faults and --seed at least 0")
    log_level = logging.INFO if options.verbose else logging.ERROR
    with TemporaryDirectory(prefix="ems-soak-") as directory:
        run = soak(options.days, options.faults, options.seed, Path(directory), log_level)
        sys.exit(not all(asyncio.run(run)))
