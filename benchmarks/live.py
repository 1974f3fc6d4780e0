"""A daemon on the real clock that never stops solving, with the simulators in another process."""

from __future__ import annotations

import asyncio
import csv
import logging
import math
import re
import shutil
import sys
import tomllib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import tomlkit

from ems.daemon.logs import configure_logging
from ems.daemon.loop import Daemon
from ems.errors import EmsError
from ems.site.loading import find_site, load_site
from ems.site.schema import Site
from ems.startup import open_daemon
from ems.times.clock import RealClock
from ems.web.serving import serving_http

_SHARED = ("grid", "bypass", "forecast")
_LONGEST_START_S = 180


def _bari_rows() -> list[dict[str, str]]:
    with find_site("bari").with_name("points.csv").open() as file:
        return list(csv.DictReader(file))


def bari_points() -> int:
    return len(_bari_rows())


def copies_for(times_the_points: int) -> int:
    devices = [row["name"].partition(".")[0] for row in _bari_rows()]
    shared = sum(device in _SHARED for device in devices)
    return math.ceil((times_the_points * len(devices) - shared) / (len(devices) - shared))


def write_site(directory: Path, copies: int, cycle: str, min_points: int) -> Path:
    """Bari with that many of each device behind one meter, each on a connection like its own.

    Points that are only read and recorded make up what is missing to `min_points`.
    """
    path = shutil.copytree(find_site("bari").parent, directory / "site") / "site.toml"
    site = tomllib.loads(re.sub(r"(127\.0\.0\.1):\d+", r"\1:0", path.read_text()))
    site |= {"control": {"cycle": cycle}, "web": {"port": 0}}
    devices, connections, rows = site["devices"], site["connections"], _bari_rows()
    devices["grid"] |= {"max_import_kw": 200 * copies, "max_export_kw": 200 * copies}
    devices["bypass"]["max_power_kw"] *= copies
    for row in list(rows):
        device, _, quantity = row["name"].partition(".")
        for copy in range(2, copies + 1) if device not in _SHARED else ():
            devices[f"{device}_{copy}"] = devices[device]
            if row["node"]:
                place = {"node": f"{row['node']}.{copy}"}
            else:
                place = {"connection": f"{row['connection']}_{copy}"}
                connections[place["connection"]] = connections[row["connection"]]
            rows.append(row | place | {"name": f"{device}_{copy}.{quantity}"})
    models = [row for row in rows if row["name"].endswith(".life_counter")]
    for number in range(min_points - len(rows)):
        index, row = number // len(models), models[number % len(models)]
        place = {"node": f"{row['node']}.{index}"} if row["node"] else {"address": 100 + 2 * index}
        name = row["name"].replace("life_counter", f"extra{index}")
        rows.append(row | place | {"name": name, "type": "float32"})
    path.write_text(tomlkit.dumps(site))
    with path.with_name("points.csv").open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


@asynccontextmanager
async def simulated(path: Path) -> AsyncIterator[Site]:
    """Runs `ems sim`, and gives the site with the ports that it took."""
    command = sys.executable, "-m", "ems", "sim", "--site", str(path)
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    try:
        banner = (await process.stdout.readuntil(b"Ready")).decode()
        site = load_site(path)
        connections = {
            name: site.connections[name].model_copy(update={"endpoint": endpoint})
            for name, endpoint in re.findall(r"(\S+) +(\S+://\S+)", banner)
        }
        yield site.model_copy(update={"connections": connections})
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        await process.communicate()


@asynccontextmanager
async def live_daemon(
    copies: int = 1, cycle: str = "1s", min_points: int = 0
) -> AsyncIterator[Daemon]:
    """It has its first plan, serves HTTP, and begins each plan as soon as the last is made."""
    clock, stop = RealClock(), asyncio.Event()
    with TemporaryDirectory(prefix="ems-benchmark-") as directory:
        async with simulated(write_site(Path(directory), copies, cycle, min_points)) as site:
            configure_logging(clock.now, site.zone, as_json=False, level=logging.ERROR)
            async with (
                open_daemon(site, Path(directory, "state"), clock) as daemon,
                serving_http(daemon),
                asyncio.TaskGroup() as tasks,
            ):
                tasks.create_task(daemon.run(stop))
                async with asyncio.timeout(_LONGEST_START_S):
                    while daemon.mode != "plan":  # noqa: ASYNC110 - there is no event for it
                        await asyncio.sleep(0.2)
                solving = tasks.create_task(_keep_solving(daemon))
                yield daemon
                solving.cancel()
                stop.set()


async def _keep_solving(daemon: Daemon) -> None:
    while True:
        with suppress(EmsError):
            await daemon.planner.replan()


@dataclass
class Cycles:
    seconds: list[float] = field(default_factory=list)
    """Of each cycle that ran during a solve."""
    incomplete: int = 0
    """How many of them lacked a good value of their own for some point."""
    plans: int = 0

    def percentile_ms(self, percent: float) -> float:
        """By nearest rank, so it is a time that was measured."""
        return 1000 * sorted(self.seconds)[math.ceil(percent / 100 * len(self.seconds)) - 1]


async def time_cycles(daemon: Daemon, seconds: float) -> Cycles:
    cycles, plans_before = Cycles(), daemon.planner.plans_made

    def note(took_s: float) -> None:
        if daemon.planner.busy_since:
            snapshot = daemon.snapshot
            cycles.seconds.append(took_s)
            cycles.incomplete += any(
                each.value is None or each.time != snapshot.time
                for each in snapshot.readings.values()
            )

    daemon.cycle_listeners.append(note)
    await asyncio.sleep(seconds)
    daemon.cycle_listeners.remove(note)
    cycles.plans = daemon.planner.plans_made - plans_before
    return cycles
