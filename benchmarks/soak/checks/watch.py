"""Writes, crashes, plans and memory, from outside the daemon's own checks."""

from __future__ import annotations

import logging
import re
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import datetime, timedelta
from hashlib import sha256
from pathlib import Path
from statistics import median

from benchmarks.memory import megabytes
from ems.daemon.loop import Daemon
from ems.errors import EmsError
from ems.history.plans import read_plan_request
from ems.planning.plan import Plan
from simulators.plant import Plant

ON_A_PLAN = ("plan", "old_plan")
_NEVER_PROVOKED = ("control", "setpoint", "store")
# How an alarm words an exception that planning, the solver or a driver has caught.
_EXCEPTION = re.compile(r" failed: \w+: |unexpected \w+\(")
_ROUNDING = 1e-6
_SWITCHES = {"heartbeat": (0, 1), "shed_command": (0, 1), "mode_setpoint": (0, 1, 2)}


def is_allowed(nameplate: dict, quantity: str, value: float) -> bool:
    """Straight from the nameplate. What the daemon has no business writing here is not."""
    if quantity in _SWITCHES:
        return value in _SWITCHES[quantity]
    match nameplate["kind"], quantity:
        case ("chp" | "generator", "power_setpoint_kw") | ("pv" | "wind", "limit_setpoint_kw"):
            minimum, maximum = 0, nameplate["max_power_kw"]
        case "boiler", "heat_setpoint_kw":
            minimum, maximum = 0, nameplate["max_heat_kw"]
        case "battery", "power_setpoint_kw":
            minimum, maximum = -nameplate["max_charge_kw"], nameplate["max_discharge_kw"]
        case "bypass_converter", "power_setpoint_kw":
            minimum, maximum = -nameplate["max_power_kw"], nameplate["max_power_kw"]
        case _:
            return False
    return minimum - _ROUNDING <= value <= maximum + _ROUNDING


class Watch(logging.Handler):
    """Add it to the root logger: an exception in a background task shows only there."""

    def __init__(self, plant: Plant, daemon: Daemon) -> None:
        super().__init__(logging.ERROR)
        self._plant, self._daemon = plant, daemon
        self._earlier_plans = 0
        self._nameplates = {name: each.model_dump() for name, each in plant.site.devices.items()}
        self._start = self._looked_at = plant.now
        self._doing = daemon.state, daemon.mode
        self._is_off_its_plan = False
        self._megabytes: dict[int, list[tuple[float, float]]] = defaultdict(list)
        self._fingerprints: dict[int, str] = {}
        self.writes = 0
        self.bad_writes: list[tuple[datetime, str, float]] = []
        self.crashes: Counter[str] = Counter()
        self.solver_failures: set[tuple[int, str]] = set()
        """Those that the daemon reported."""
        self.time_in: dict[tuple[str, str], timedelta] = defaultdict(timedelta)
        """By state and mode."""
        self.time_off_its_plan = timedelta(0)
        """While the latest plan covered the present, by the daemon's clock."""
        self._plan_span: tuple[datetime, datetime] | None = None
        plant.write_listeners.append(self._check_write)
        daemon.cycle_listeners.append(lambda _: self._after_cycle())

    @property
    def plans_made(self) -> int:
        return self._earlier_plans + self._daemon.planner.plans_made

    def follow(self, daemon: Daemon) -> None:
        """The daemon that has taken over after a restart."""
        self._note_plan()
        self._earlier_plans, self._daemon = self.plans_made, daemon
        daemon.cycle_listeners.append(lambda _: self._after_cycle())

    def emit(self, record: logging.LogRecord) -> None:
        self.crashes[record.getMessage()[:200]] += 1

    def daily_megabytes(self) -> dict[int, tuple[float, float]]:
        """Of the daemon and the solver: medians after the day's plans, when that is loaded."""
        return {
            day: (median(each[0] for each in samples), median(each[1] for each in samples))
            for day, samples in self._megabytes.items()
        }

    def lost_plans(self, state_dir: Path) -> list[int]:
        """Those that were made, and never came into force or cannot be read back as they were."""
        self._note_plan()

        def is_kept(plan_id: int) -> bool:
            with suppress(EmsError):
                _, _, stored = read_plan_request(state_dir, plan_id)
                return _fingerprint(Plan.from_json(stored)) == self._fingerprints.get(plan_id)
            return False

        return [n for n in range(1, self.plans_made + 1) if not is_kept(n)]

    def _check_write(self, name: str, value: float) -> None:
        device, _, quantity = name.partition(".")
        self.writes += 1
        if not is_allowed(self._nameplates[device], quantity, value):
            self.bad_writes.append((self._plant.now, name, value))

    def _after_cycle(self) -> None:
        daemon, now = self._daemon, self._plant.now
        passed, self._looked_at = now - self._looked_at, now
        self.time_in[self._doing] += passed
        self.time_off_its_plan += passed * self._is_off_its_plan
        self._doing = daemon.state, daemon.mode
        for alarm in daemon.alarms.active:
            if alarm.kind in _NEVER_PROVOKED or _EXCEPTION.search(alarm.message):
                self.crashes[alarm.message] += 1
            elif alarm.kind == "planning" and "the solver" in alarm.message:
                self.solver_failures.add((self.plans_made, alarm.message))
        self._note_plan()
        span = self._plan_span
        is_covered = span is not None and span[0] <= daemon.clock.now() < span[1]
        self._is_off_its_plan = is_covered and daemon.mode not in ON_A_PLAN

    def _note_plan(self) -> None:
        active = self._daemon.planner.active
        if active and active.id not in self._fingerprints:
            self._fingerprints[active.id] = _fingerprint(active.plan)
            self._plan_span = active.plan.start, active.plan.end
            self._megabytes[(self._plant.now - self._start).days + 1].append(megabytes())


def _fingerprint(plan: Plan) -> str:
    """Keeping the plans themselves would count as the daemon's growth."""
    numbers = plan.schedule.to_numpy(float) + 0.0
    return sha256(f"{plan.start.timestamp()} {numbers.tolist()}".encode()).hexdigest()


def drift(daily_mb: dict[int, float]) -> float:
    """Of the day that is furthest from day 2, as a share of that."""
    return max((mb / daily_mb[2] - 1 for mb in daily_mb.values()), key=abs)
