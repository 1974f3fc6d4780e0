"""How long a control cycle takes under 20 open consoles and queries over a year of history."""

from __future__ import annotations

import argparse
import asyncio
import statistics
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from multiprocessing import get_context

import httpx
import numpy as np
import pandas as pd

from benchmarks.live import live_daemon, time_cycles
from benchmarks.memory import megabytes
from benchmarks.tables import print_table, verdict
from ems.daemon.loop import Daemon

_YEAR = "history?duration=365d&step=2h"
_BETWEEN_YEARS_S = 1.0


async def _store_a_year(daemon: Daemon) -> None:
    """Quarter-hour means of every point, which is what a query beyond two days reads."""
    now = pd.Timestamp(daemon.clock.now()).floor("15min")
    index = pd.date_range(now - timedelta(days=365), now, freq="15min", inclusive="left")
    random = np.random.default_rng(1)
    for name in daemon.snapshot.readings:
        daemon.recorder.means(pd.DataFrame({name: random.uniform(0, 100, len(index))}, index))
        await daemon.recorder.flush()


async def _visit(url: str, consoles: int, seconds: float) -> dict[str, list[float]]:
    took_s: dict[str, list[float]] = defaultdict(list)
    until_s = time.monotonic() + seconds

    async def get(path: str) -> dict:
        began_s = time.monotonic()
        response = (await http.get(path)).raise_for_status()
        took_s[path].append(time.monotonic() - began_s)
        return response.json()

    async def console(number: int) -> None:
        """It asks for what the page does: half of them show Now, and half the plan."""
        await asyncio.sleep(number / consoles)
        await get("session")
        plan_id = None
        while time.monotonic() < until_s:
            status, _ = await asyncio.gather(get("status"), get("flows"))
            if status["plan_id"] != plan_id:
                plan_id = status["plan_id"]
                await asyncio.gather(get("site"), get("balances" if number % 2 else "today"))
            await asyncio.sleep(1)

    async def historian() -> None:
        while time.monotonic() < until_s:
            columns = (await get(_YEAR))["values"].values()
            assert sum(value is not None for each in columns for value in each) > 60_000
            await asyncio.sleep(_BETWEEN_YEARS_S)

    limits = httpx.Limits(max_keepalive_connections=None)
    options = {"timeout": 60, "limits": limits, "trust_env": False}
    async with httpx.AsyncClient(base_url=f"{url}/api/v1/", **options) as http:
        await asyncio.gather(historian(), *map(console, range(consoles)))
    return dict(took_s)


def visit(url: str, consoles: int, seconds: float) -> dict[str, list[float]]:
    """Each answer's seconds, by route. It runs in a process of its own, as browsers do."""
    return asyncio.run(_visit(url, consoles, seconds))


async def measure(consoles: int, cycle: str, seconds: float) -> bool:
    async with live_daemon(cycle=cycle) as daemon:
        await _store_a_year(daemon)
        alone = await time_cycles(daemon, seconds / 3)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            loop = asyncio.get_running_loop()
            await loop.run_in_executor(pool, warm_up)
            visits = loop.run_in_executor(pool, visit, daemon.url, consoles, seconds)
            visited = await time_cycles(daemon, seconds)
            took_s = await visits
        daemon_mb = megabytes("VmRSS")[0]
    cases = {"No visitor": alone, f"{consoles} consoles and queries over a year": visited}
    rows = [
        [name, len(each.seconds), *(f"{each.percentile_ms(p):.0f}" for p in (50, 99, 100))]
        for name, each in cases.items()
    ]
    header = ["Load", "Cycles", "Median, ms", "99%, ms", "Longest, ms"]
    print_table(f"A cycle every {cycle}, during solves", header, rows)
    rows = [
        [f"`{path}`", len(each), f"{1000 * statistics.median(each):.0f}", f"{1000 * max(each):.0f}"]
        for path, each in took_s.items()
    ]
    title = (
        f"Answers, from a daemon of {daemon_mb:.0f} MB. The first ones include loading the server"
    )
    print_table(title, ["Route", "Requests", "Median, ms", "Longest, ms"], rows)
    return verdict("99% of cycles take under 100 ms", visited.percentile_ms(99) < 100)


def warm_up() -> None:
    """Has the visitors' process import its modules before the cycles are timed."""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--consoles", type=int, default=20)
    parser.add_argument("--cycle", default="250ms")
    parser.add_argument("--seconds", type=float, default=120)
    options = parser.parse_args()
    sys.exit(not asyncio.run(measure(options.consoles, options.cycle, options.seconds)))
