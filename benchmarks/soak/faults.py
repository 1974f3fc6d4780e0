"""Random faults for the soak: the simulators' own, and those of the daemon's computer."""

from __future__ import annotations

import asyncio
import math
import os
import signal
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random

from benchmarks.memory import solver_pids
from ems.daemon.loop import Daemon
from ems.settings import SettingError
from ems.site.points import FORECAST, Point
from ems.times.clock import SimulatedClock
from simulators.faults.aiming import points_hit
from simulators.faults.fault import KINDS, Fault
from simulators.plant import Plant

# Of all faults. A hung solver costs its whole time limit in real seconds.
_COMPUTER_SHARES = {"hung_solver": 0.004, "killed_solver": 0.016, "clock_step": 0.03}
_FIRST_FAULT = timedelta(minutes=10)
_MAX_AIMS = 200
_LONGEST_STEP_MIN = 180


@dataclass(frozen=True)
class ComputerFault:
    kind: str
    start: timedelta
    step: timedelta


class SteppingClock(SimulatedClock):
    """The daemon's clock, which may be wrong by `error` while the plant's time runs on."""

    error = timedelta(0)

    def now(self) -> datetime:
        return super().now() + self.error

    async def wait_until(
        self, moment: datetime, wake: asyncio.Event, planning_since: datetime | None
    ) -> None:
        await super().wait_until(moment - self.error, wake, planning_since)


def draw_computer_faults(count: int, length: timedelta, chance: Random) -> list[ComputerFault]:
    """Their share of `count` faults."""
    kinds = [k for k, share in _COMPUTER_SHARES.items() for _ in range(math.ceil(count * share))]
    faults = [
        ComputerFault(
            kind,
            _start((_FIRST_FAULT, length), chance),
            timedelta(minutes=chance.uniform(-1, 1) * _LONGEST_STEP_MIN),
        )
        for kind in kinds[:count]
    ]
    return sorted(faults, key=lambda each: each.start)


def draw_faults(
    count: int,
    between: tuple[timedelta, timedelta],
    lasting_min: tuple[float, float],
    chance: Random,
    plant: Plant,
    points: Sequence[Point],
) -> list[Fault]:
    """Each kind that the site can have is equally likely."""
    forecast = [FORECAST] if any(point.device == FORECAST for point in points) else []
    names = {
        "connection": list(plant.site.connections),
        "device": [*plant.site.devices, *forecast],
        "point": [point.name for point in points],
        "series": [need.name for need in plant.site.series_needs()],
    }
    shortest_min, longest_min = lasting_min
    faults: list[Fault] = []
    while len(faults) < count:
        kind = chance.choice(list(KINDS))
        minutes = shortest_min * (longest_min / shortest_min) ** chance.random()
        start = _start((max(between[0], _FIRST_FAULT), between[1]), chance)
        for _ in range(_MAX_AIMS):
            aim = chance.choice(KINDS[kind].aims)
            settings = {aim: chance.choice(names[aim]), **_option(chance, KINDS[kind].option)}
            fault = Fault(kind=kind, start=start, duration=f"{math.ceil(minutes)}min", **settings)
            with suppress(SettingError):  # it does not fit what it is aimed at, so aim again
                points_hit(fault, plant, points)
                faults.append(fault)
                break
    return faults


def _start(between: tuple[timedelta, timedelta], chance: Random) -> timedelta:
    return timedelta(seconds=chance.randrange(*(int(each.total_seconds()) for each in between)))


def _option(chance: Random, name: str | None) -> dict[str, object]:
    choices = {
        "delay": ["10ms", "3s"],
        "code": [1, 2, 3, 4, 6, 10, 11],
        "value": [-1e9, -1, 1000, 1e9],
        "flagged": [True, False],
        "share": [0.2, 0.5, 0.8],
        "factor": [0, 0.5, 1.5, 2],
        "limit_kw": [0, 50, 100],
        "power_kw": [20, 50],
        "gain": [0.1, 10],
    }
    return {name: chance.choice(choices[name])} if name else {}


def strike(fault: ComputerFault, daemon: Daemon, clock: SteppingClock) -> None:
    if fault.kind == "clock_step":
        clock.error = timedelta(0) if clock.error else fault.step  # every other one sets it right
        return
    for pid in solver_pids():
        os.kill(pid, signal.SIGSTOP)
        if fault.kind == "killed_solver":  # by then it has been handed its request
            asyncio.get_running_loop().call_later(1, _kill_solver, pid)
    daemon.planner.ask("request")


def _kill_solver(pid: int) -> None:
    if pid in solver_pids():
        os.kill(pid, signal.SIGKILL)
