"""Each site's soak: how long it runs, at which cycle, and what is done to it."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from typing import Literal, NamedTuple

from ems.site.loading import find_site
from ems.site.schema import Site
from simulators.faults.fault import Fault

START = datetime(2026, 3, 20, tzinfo=UTC)  # ten days take in the spring clock change
REAL_CYCLE = timedelta(seconds=1)
HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)
_STRETCH = timedelta(minutes=40)
_FAULTS_IN_A_STRETCH = 2


class Stretch(NamedTuple):
    """Time at the real cycle. Like all times here, it counts from the start of the run."""

    start: timedelta
    end: timedelta
    faults: int = 0
    """Short random ones, on top of the run's."""


class Restart(NamedTuple):
    kind: Literal["upgrade", "kill", "stop"]
    start: timedelta
    downtime: timedelta = timedelta(seconds=10)


@dataclass(frozen=True)
class Schedule:
    site: Site
    """With the long cycle, which holds outside the stretches."""
    length: timedelta
    random_faults: int = 0
    faults: Sequence[Fault] = ()
    stretches: Sequence[Stretch] = ()
    restarts: Sequence[Restart] = ()
    start: datetime = START
    time_to_recover: timedelta = 12 * HOUR


def bari(days: int = 15, faults: int | None = None, seed: int = 1) -> Schedule:
    """With a long cycle and long steps, so that weeks take minutes."""
    site = _site(
        find_site("bari"),
        seed,
        planning={"step": "1h", "gap": 0.01, "time_limit": "5s"},
        schedule={"replan_every": "4h", "retry_after": "10min"},
        control={"cycle": "3min", "heartbeat_every": "6min"},
    )
    return Schedule(site, timedelta(days=days), days * 100 // 3 if faults is None else faults)


def works_site(seed: int = 1) -> Site:
    path = Path(__file__).with_name("works") / "site.toml"
    return _site(path, seed, control={"cycle": "1min"})


def works(days: int = 4, faults: int | None = None, seed: int = 1) -> Schedule:
    """Each day has a stretch in the sun and one in the evening peak, and two outages."""
    chance = Random(f"works {seed}")
    stretches, outages, restarts = [], [], []
    for day in range(days):
        sun, peak = (
            timedelta(days=day, minutes=chance.randrange(first_h * 60, last_h * 60))
            for first_h, last_h in ((10, 14), (18, 20))
        )
        stretches += [Stretch(each, each + _STRETCH, _FAULTS_IN_A_STRETCH) for each in (sun, peak)]
        cut = (peak, sun)[day % 2] + 15 * MINUTE
        anywhen = timedelta(days=day, minutes=chance.randrange(10, 24 * 60))
        outages += [outage(cut, 12 * MINUTE), outage(anywhen, chance.randrange(30, 240) * MINUTE)]
        in_stretches = [each + chance.randrange(5, 35) * MINUTE for each in (sun, peak)]
        chance.shuffle(in_stretches)
        restarts += [
            Restart("upgrade", in_stretches[0]),
            Restart("kill", in_stretches[1]),
            Restart(("stop", "kill", "upgrade")[day % 3], anywhen + 20 * MINUTE),
        ]
    count = days * 20 if faults is None else faults
    return Schedule(works_site(seed), timedelta(days=days), count, outages, stretches, restarts)


def outage(start: timedelta, duration: timedelta) -> Fault:
    seconds = round(duration.total_seconds())
    return Fault(kind="grid_outage", device="grid", start=start, duration=f"{seconds}s")


def _site(path: Path, seed: int, **tables: dict[str, object]) -> Site:
    document = tomllib.loads(path.read_text())
    for connection in document["connections"].values():
        scheme = connection["endpoint"].partition(":")[0]
        connection |= {"endpoint": f"{scheme}://127.0.0.1:0", "timeout": "250ms"}
    document |= {**tables, "simulation": {"seed": seed}}
    return Site.model_validate(document, context={"directory": path.parent})


SCHEDULES: dict[str, Callable[..., Schedule]] = {"bari": bari, "works": works}
