"""What the soak looks out for, from outside the daemon's own checks."""

from __future__ import annotations

from collections import Counter, defaultdict
from datetime import datetime, timedelta
from statistics import median

from benchmarks.memory import megabytes
from ems.service.daemon import Daemon
from simulators.plant import Plant

_ROUNDING = 1e-6
_SWITCHES = {"heartbeat": (0, 1), "shed_command": (0, 1), "mode_setpoint": (0, 1, 2)}


def is_allowed(nameplate: dict, quantity: str, value: float) -> bool:
    """Straight from the nameplate. What the daemon has no business writing at Bari is not."""
    if quantity in _SWITCHES:
        return value in _SWITCHES[quantity]
    match nameplate["kind"], quantity:
        case ("chp", "power_setpoint_kw") | ("pv" | "wind", "limit_setpoint_kw"):
            least, most = 0, nameplate["max_power_kw"]
        case "boiler", "heat_setpoint_kw":
            least, most = 0, nameplate["max_heat_kw"]
        case "battery", "power_setpoint_kw":
            least, most = -nameplate["max_charge_kw"], nameplate["max_discharge_kw"]
        case "bypass_converter", "power_setpoint_kw":
            least, most = -nameplate["max_power_kw"], nameplate["max_power_kw"]
        case _:
            return False
    return least - _ROUNDING <= value <= most + _ROUNDING


class Watch:
    def __init__(self, plant: Plant, daemon: Daemon) -> None:
        self._plant, self._daemon = plant, daemon
        self._nameplates = {name: each.model_dump() for name, each in plant.site.devices.items()}
        self._start = self._looked_at = plant.now
        self._doing = daemon.state, daemon.mode
        self._megabytes: dict[int, list[float]] = defaultdict(list)
        self.writes = 0
        self.bad_writes: list[tuple[datetime, str, float]] = []
        self.crashes: Counter[str] = Counter()
        self.solver_failures: set[tuple[int, str]] = set()
        """Those that the daemon reported."""
        self.plan_ids: list[int | None] = [None]
        """Each that was in force, in turn."""
        self.time_in: dict[tuple[str, str], timedelta] = defaultdict(timedelta)
        """By state and mode."""
        plant.write_listeners.append(self._check_write)
        daemon.cycle_listeners.append(lambda _: self._after_cycle())

    def daily_megabytes(self) -> dict[int, float]:
        """The median after each day's plans, when the solver is sure to be loaded."""
        return {day: median(samples) for day, samples in self._megabytes.items()}

    def _check_write(self, name: str, value: float) -> None:
        device, _, quantity = name.partition(".")
        self.writes += 1
        if not is_allowed(self._nameplates[device], quantity, value):
            self.bad_writes.append((self._plant.now, name, value))

    def _after_cycle(self) -> None:
        daemon, now = self._daemon, self._plant.now
        self.time_in[self._doing] += now - self._looked_at
        self._looked_at, self._doing = now, (daemon.state, daemon.mode)
        for alarm in daemon.alarms.active:
            # An exception in the planner or the solver is worded "... failed: ValueError: ...".
            if alarm.kind == "control" or (
                alarm.kind == "planning" and " failed: " in alarm.message
            ):
                self.crashes[alarm.message] += 1
            elif alarm.kind == "planning" and "the solver" in alarm.message:
                self.solver_failures.add((daemon.planner.plans_made, alarm.message))
        plan_id = daemon.planner.active.id if daemon.planner.active else None
        if plan_id != self.plan_ids[-1]:
            self.plan_ids.append(plan_id)
            self._megabytes[(now - self._start).days + 1].append(sum(megabytes()))
