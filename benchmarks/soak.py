"""Bari through weeks of random faults: the real daemon, sockets, database and solver process.

The seed fixes the days and the faults. Time-outs are in real time, so two runs differ in detail.
The simulators run in the daemon's process, and their memory is counted with it.
"""

from __future__ import annotations

import argparse
import asyncio
import gc
import logging
import math
import sys
import time
import tomllib
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import structlog

from benchmarks.soak_faults import SteppingClock, draw, strike
from benchmarks.soak_watch import ON_A_PLAN, Watch
from benchmarks.tables import print_table, verdict
from ems.cli.sim import simulated_plant
from ems.daemon.logs import configure_logging
from ems.site.loading import find_site
from ems.site.point_list import as_operated
from ems.site.schema import Site
from ems.startup import open_daemon
from simulators.faults.injector import Episode
from simulators.server import PlantServer

START = datetime(2026, 3, 10, tzinfo=UTC)  # thirty days take in the spring clock change
_TIME_TO_RECOVER = timedelta(hours=12)

_log = structlog.get_logger("ems.soak")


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
    stop = asyncio.Event()

    def announce(episode: Episode, begins: bool) -> None:
        struck[episode.fault.kind] += begins
        _log.info("fault begins" if begins else "fault ends", fault=str(episode.fault))

    async def advance_to(moment: datetime) -> None:
        if moment.date() != plant.now.date():
            print(f"day {(moment - START).days}: {struck.total()} faults", file=sys.stderr)
        await server.advance_to(moment)
        while computer_faults and START + computer_faults[0].start <= moment:
            struck[computer_faults[0].kind] += 1
            _log.info("fault begins", fault=computer_faults[0].kind)
            strike(computer_faults.pop(0), daemon, clock)

    def stop_once_well(_: float) -> None:
        is_over = plant.now >= START + length and not server.faults.present
        if is_over and (daemon.state == "ok" or plant.now >= START + length + _TIME_TO_RECOVER):
            ending.append(daemon.state)
            stop.set()

    ending: list[str] = []
    server.faults.listeners.append(announce)
    clock = SteppingClock(START, math.inf, advance_to)
    configure_logging(clock.now, site.zone, as_json=False, level=level)
    began_s = time.monotonic()
    async with server:
        gc.freeze()  # a sweep of the simulated OPC UA server's nodes can outlast the time-outs
        gc.collect()  # or the next sweep would still wait for garbage in proportion to them
        site = site.model_copy(update={"connections": server.connections})
        async with open_daemon(site, state_dir, clock, is_demo=True) as daemon:
            watch = Watch(plant, daemon)
            logging.getLogger().addHandler(watch)
            daemon.cycle_listeners.append(stop_once_well)
            await daemon.run(stop)
    gc.collect()  # a task that failed unseen is logged only as it is freed

    made, lost = daemon.planner.plans_made, watch.lost_plans(state_dir)
    daily_mb = {day: mb for day, mb in watch.daily_megabytes().items() if 2 <= day <= days}
    memory = {
        "daemon and simulators": {day: mb[0] for day, mb in daily_mb.items()},
        "with the solver": {day: sum(mb) for day, mb in daily_mb.items()},
    }
    meters = plant.meters()
    print_table("Faults", ["Kind", "Count"], sorted(struck.items()))
    print_table(
        f"{days} days with {struck.total()} faults, seed {seed}",
        ["", "Result"],
        [
            ["Took", f"{time.monotonic() - began_s:.0f} s"],
            ["Writes checked, outside limits", f"{watch.writes}, {len(watch.bad_writes)}"],
            ["Plans made, lost", f"{made}, {len(lost)}"],
            ["Solver failures reported", len(watch.solver_failures)],
            *_shares(watch),
            *(
                [f"Unserved on {b}", f"{kwh:.0f} kWh"]
                for b, kwh in meters.unserved_by_bus_kwh.items()
            ),
            *([f"Memory, {what}", _describe_memory(mb)] for what, mb in memory.items()),
        ],
    )
    for finding in (*watch.bad_writes[:20], *watch.crashes, *(f"plan {n} is lost" for n in lost)):
        print(finding)
    is_level = len(daily_mb) == days - 1 and all(abs(drift(mb)) <= 0.1 for mb in memory.values())
    return [
        verdict(f"all {count} faults struck", struck.total() == count),
        verdict("no write outside limits", watch.writes > 0 and not watch.bad_writes),
        verdict("no crash", not watch.crashes),
        verdict("no lost plan", made > 0 and not lost and not watch.time_off_its_plan),
        verdict("ok again after the last fault", ending[0] == "ok"),
        verdict("memory within 10% of day 2", is_level),
    ]


def drift(daily_mb: dict[int, float]) -> float:
    """Of the day that is furthest from day 2, as a share of that."""
    return max((mb / daily_mb[2] - 1 for mb in daily_mb.values()), key=abs)


def _describe_memory(daily_mb: dict[int, float]) -> str:
    last = max(daily_mb)
    levels = f"{daily_mb[2]:.0f} MB on day 2, {daily_mb[last]:.0f} MB on day {last}"
    return f"{levels}; furthest {drift(daily_mb):+.1%}"


def _shares(watch: Watch) -> list[list[str]]:
    total = sum(watch.time_in.values(), timedelta(0))
    spans = {
        f"Time {state} ({mode})": span for (state, mode), span in watch.time_in.items() if span
    }
    unplanned = [s for (_, mode), s in watch.time_in.items() if mode not in ON_A_PLAN]
    spans["Time without a plan"] = sum(unplanned, timedelta(0))
    hour = timedelta(hours=1)
    return [[name, f"{span / hour:.1f} h, {span / total:.1%}"] for name, span in spans.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--verbose", action="store_true", help="show the faults and the daemon's log"
    )
    options = parser.parse_args()
    if options.days < 3 or min(options.faults, options.seed) < 0:
        parser.error("--days must be at least 3, and --faults and --seed at least 0")
    log_level = logging.INFO if options.verbose else logging.ERROR
    with TemporaryDirectory(prefix="ems-soak-") as directory:
        run = soak(options.days, options.faults, options.seed, Path(directory), log_level)
        sys.exit(not all(asyncio.run(run)))
