"""One control cycle: measurements, a plan and orders in; setpoints and faults out.

The daemon, the backtest and the tests all run this. Timers count the cycles' own lengths, so a
step of the clock neither fires nor stalls them.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal, get_args

from ems.control.areas import Areas
from ems.control.drift import Drift
from ems.control.guard import Guard
from ems.control.guide import Guide
from ems.control.health import Failure, FaultKind, Health
from ems.control.levers import device_levers, objective_weights
from ems.control.orders import Order, in_force
from ems.control.pricing import Rule
from ems.control.restrictions import Restrictions
from ems.control.smoothing import Smoother
from ems.control.steering import Steering, View
from ems.control.tracking import Tracked, track
from ems.devices.base import HEARTBEAT, Device, Values
from ems.devices.grid import Grid
from ems.devices.lever import Situation
from ems.site.holds import Hold
from ems.site.schema import Site
from ems.windows import DatedWindow

Mode = Literal["starting", "plan", "rule", "safe_state", "paused"]

_LONGEST_GAP = 5  # cycles, or seconds if that is more: beyond it the clock has stepped
_LEFT_ALONE_S = 30.0
_BETWEEN_DRIFT_PLANS_S = 300.0
_IMBALANCE_TOLERATED_S = 120.0


@dataclass(frozen=True)
class Command:
    mode: Mode
    values: dict[str, float]
    """By point name. They have passed the guard."""
    faults: dict[FaultKind, dict[str, str]] = field(default_factory=dict)
    """By kind, then by subject."""
    reasons: set[str] = field(default_factory=set)
    """To plan again."""


@dataclass(frozen=True)
class Basis:
    """What a plan must start from."""

    now: datetime
    states: dict[str, Values]
    holds: tuple[Hold, ...]
    islanded: tuple[DatedWindow, ...]
    present_kw: Values
    """By forecast series."""


class Controller:
    def __init__(
        self,
        site: Site,
        writable: Collection[str],
        tracked: Mapping[str, Tracked],
        *,
        rule: Rule = "heat-led",
        is_obeyed: bool = True,
    ) -> None:
        """`is_obeyed` is false in shadow mode, where the devices have other masters."""
        self.site, self.tracked, self._is_obeyed = site, dict(tracked), is_obeyed
        self._areas = Areas(site)
        self.guard = Guard(site.devices, writable, is_obeyed=is_obeyed)
        self.health, self.restrictions = Health(site), Restrictions(site)
        self.drift = Drift(site, self._areas)
        self._steering = Steering(site, self._areas, rule)
        self._smoother = Smoother(site.control.smoothing.total_seconds())
        self._time: datetime | None = None
        self._uptime_s = self._planned_at_s = 0.0
        self._plan_id: int | None = None
        self._alone_until_s: dict[str, float] = {}
        self._since_s: dict[str, float] = {}
        self._beats, self._last_beat_s = 0, -float("inf")
        self._safe_pause: int | None = None

    def cycle(
        self,
        now: datetime,
        measured: Mapping[str, Values],
        guide: Guide | None,
        orders: Sequence[Order] = (),
        played: Values | None = None,
        *,
        is_starting: bool = False,
        age: timedelta = timedelta(0),
    ) -> Command:
        """`measured` has each device's good values, which were asked for `age` ago."""
        seconds = self._tick(now)
        self.tracked = track(self.site, self.tracked, measured.__getitem__, now)
        self.health.look(measured, self._uptime_s)
        self.drift.look(measured, guide, seconds)
        smoothed = self._smoother.add(measured, seconds)
        self._note_plan(guide)
        pause = in_force(orders, "pause", now)
        failures = self._failures(measured)
        reasons = self.restrictions.update(now, orders, failures, measured)
        if self.restrictions.released and guide:
            # The plan in force has them off. Stopping them for a second would cost a whole rest.
            until_s = self._uptime_s + _LEFT_ALONE_S
            self._alone_until_s |= dict.fromkeys(self.restrictions.released, until_s)
        view = self._view(now, seconds, smoothed, guide)
        mode = self._mode(view, is_starting=is_starting, is_paused=pause is not None)
        alone = self.health.unseen - failures.keys()
        alone |= {n for n, until_s in self._alone_until_s.items() if self._uptime_s < until_s}

        faults: dict[FaultKind, dict[str, str]] = {kind: {} for kind in get_args(FaultKind)}
        wanted: dict[str, Values] = {}
        safe: set[str] = set()
        if mode == "safe_state" or (pause and pause.safe_state and pause.id != self._safe_pause):
            safe = set(self.site.devices)
            self._safe_pause = pause.id if pause else None
        elif mode in ("plan", "rule") and not (mode == "rule" and self._lacks_heat_loads(view)):
            wanted, safe = self._steer(view, measured, failures, alone, played, faults["setpoint"])
            reasons |= self._wishes(view, guide)
        if not wanted:
            self._steering.asked_kw = {}
        # What cannot be reached is not sent, or it would arrive just as the device comes back.
        reachable = {name for name in safe if measured[name]}
        wanted = {name: each for name, each in wanted.items() if name not in safe | alone}
        wanted |= {name: self.site.devices[name].safe_state() for name in reachable}
        if mode not in ("starting", "safe_state"):
            self._add_heartbeats(wanted, self.health.unseen | failures.keys() - self._derated())
        is_stale = age > _LONGEST_GAP * max(self.site.control.cycle, timedelta(seconds=1))
        stale = self.site.devices if is_stale else self.health.unseen
        passed = self.guard.check(wanted, measured, seconds, going_safe=safe, stale=stale)
        faults["setpoint"] |= {
            n: f"{n} gets its safe state: {w}" for n, w in passed.refused.items()
        }
        self._word_faults(faults, failures, is_steering=mode in ("plan", "rule"))
        return Command(mode, passed.values, faults, reasons)

    def basis(self, now: datetime) -> Basis:
        states = {name: each.state for name, each in self.tracked.items()}
        limits = self.restrictions.holds(now), self.restrictions.islanded(now)
        return Basis(now, states, *limits, self.drift.expected)

    def safe_state(self) -> dict[str, float]:
        """What to write to every device when control ends."""
        wanted = {name: device.safe_state() for name, device in self.site.devices.items()}
        return self.guard.check(wanted, {}, 0.0, going_safe=wanted).values

    def _tick(self, now: datetime) -> float:
        cycle_s = self.site.control.cycle.total_seconds()
        seconds = (now - self._time).total_seconds() if self._time else cycle_s
        if not 0 <= seconds <= _LONGEST_GAP * max(cycle_s, 1.0):
            seconds = cycle_s
        self._time = now
        self._uptime_s += seconds
        return max(seconds, 1e-3)

    def _note_plan(self, guide: Guide | None) -> None:
        if (plan_id := guide.plan_id if guide else None) != self._plan_id:
            self._plan_id, self._planned_at_s = plan_id, self._uptime_s
            self._steering.balancer.forget_switchings()
            # A plan that was begun before a device came back does not yet count on it.
            self._alone_until_s = {
                name: until_s
                for name, until_s in self._alone_until_s.items()
                if guide and name in guide.held
            }

    def _failures(self, measured: Mapping[str, Values]) -> dict[str, Failure]:
        """Those of devices that can be planned around, and what follows from a lost meter."""
        devices, found = self.site.devices, self.health.failures
        failures = {name: each for name, each in found.items() if _can_rest(devices[name], each)}
        for meter in found.keys() & self.health.unseen:
            if isinstance(devices[meter], Grid) and not self._has_load_meters(meter, measured):
                cause = f"neither {meter} nor the loads can be read, so the exchange is not known"
                for name in self._neighbours(meter):
                    if (dial := devices[name].dial) and not dial.is_limit:
                        message = f"{name} gets its safe state: {cause}"
                        failures.setdefault(name, Failure("unmeasured", message))
        return failures

    def _neighbours(self, name: str) -> list[str]:
        own = self._areas.of_device[name]
        return [other for other, areas in self._areas.of_device.items() if areas & own]

    def _has_load_meters(self, meter: str, measured: Mapping[str, Values]) -> bool:
        loads = [name for name in self._neighbours(meter) if self.site.devices[name].kind == "load"]
        return bool(loads) and all("power_kw" in measured[name] for name in loads)

    def _derated(self) -> set[str]:
        return {name for name, each in self.health.failures.items() if each.kw}

    def _view(
        self, now: datetime, seconds: float, smoothed: Mapping[str, Values], guide: Guide | None
    ) -> View:
        site, local = self.site, now.astimezone(self.site.zone)
        planned, series = (guide.planned, guide.series) if guide else ({}, {})
        weights = objective_weights(site)

        def situation(name: str, *, is_off_grid: bool = False) -> Situation:
            state = self.tracked[name].state if name in self.tracked else {}
            commanded = self.guard.commanded(name, smoothed[name])
            own = smoothed[name], commanded, state, site.fuels, weights
            is_cut_off = self.restrictions.is_cut_off(name, now)
            return Situation(name, local, seconds, planned, series, *own, is_cut_off, is_off_grid)

        is_off_grid = not any(
            isinstance(device, Grid) and device.is_connected(situation(name))
            for name, device in site.devices.items()
        )
        situations = {name: situation(name, is_off_grid=is_off_grid) for name in site.devices}
        return View(situations, device_levers(site, situations), planned, is_off_grid)

    def _mode(self, view: View, *, is_starting: bool, is_paused: bool) -> Mode:
        lost_for_s = self._lasted_s("heat loads", self._lacks_heat_loads(view))
        if is_paused:
            return "paused"
        if is_starting or view.planned:
            return "starting" if is_starting else "plan"
        return (
            "rule" if lost_for_s < self.site.control.blind_after.total_seconds() else "safe_state"
        )

    def _lacks_heat_loads(self, view: View) -> bool:
        return any(
            lever.role == "demand"
            and lever.measured_kw is None
            and not self._areas.of_device[name] & self._areas.electric
            for name, lever in view.levers.items()
        )

    def _lasted_s(self, condition: str, is_present: bool) -> float:
        if not is_present:
            self._since_s.pop(condition, None)
            return -1.0
        return self._uptime_s - self._since_s.setdefault(condition, self._uptime_s)

    def _steer(
        self,
        view: View,
        measured: Mapping[str, Values],
        failures: Mapping[str, Failure],
        alone: Collection[str],
        played: Values | None,
        refused: dict[str, str],
    ) -> tuple[dict[str, Values], set[str]]:
        """Each device's setpoints, and the devices that get their safe state instead."""
        steering, held_kw = self._steering, self.restrictions.held_kw
        given_kw = {
            n: each.measured_kw for n, each in view.levers.items() if each.measured_kw is not None
        }
        if self._is_obeyed:
            asked_kw = {n: kw for n, kw in steering.asked_kw.items() if n not in alone}
            moving = self._self_balancing(view)
            self.health.compare(view.levers, given_kw, asked_kw, moving, self._uptime_s)
        if view.is_off_grid:
            steering.balancer.shedding.resume(measured, view.levers, self._uptime_s)
        astray = self.health.lagging | self.health.failures.keys()
        lagging_kw = {
            name: kw
            for name, kw in given_kw.items()
            if name in astray and self.site.devices[name].dial
        }
        row = steering.steer(view, held_kw, alone, lagging_kw, self._uptime_s)
        wanted: dict[str, Values] = {}
        safe = {name for name, each in failures.items() if not each.kw}
        for name, device in self.site.devices.items():
            situation = view.situations[name]
            is_out = device.dial is None and name in held_kw
            try:
                if is_out or device.must_wait(name, situation.state, row, situation.now):
                    wanted[name] = device.safe_state()
                else:
                    wanted[name] = device.setpoints(name, row)
            except KeyError as error:
                safe.add(name)
                if view.planned:
                    refused[name] = f"{name} gets its safe state: the plan has no {error.args[0]}"
            if played is not None and name in wanted:
                wanted[name] = {**wanted[name], **device.playback(played)}
        return wanted, safe

    def _self_balancing(self, view: View) -> set[str]:
        """Without a grid that gives way, the devices take up a difference by themselves."""
        pinned = self._steering.pinned(view)
        free = {
            area
            for name, lever in view.levers.items()
            if lever.role == "exchange" and name not in pinned and lever.least_kw < lever.most_kw
            for area in self._areas.of_device[name]
        }
        stiff = set() if free else self._areas.electric
        return {name for name, areas in self._areas.of_device.items() if areas & stiff}

    def _wishes(self, view: View, guide: Guide | None) -> set[str]:
        if guide is None or self._uptime_s - self._planned_at_s < _BETWEEN_DRIFT_PLANS_S:
            return set()
        expects_grid = any(
            guide.planned.get(f"{n}.connected") for n in self.restrictions.lost_grids
        )
        balancer = self._steering.balancer
        has_drifted = self.drift.is_large(guide, self.tracked, self.restrictions.held_kw)
        if not (expects_grid or balancer.has_switched or has_drifted):
            return set()
        self._planned_at_s = self._uptime_s
        return {"grid_lost" if expects_grid else "drift"}

    def _add_heartbeats(self, wanted: dict[str, Values], withheld: Collection[str]) -> None:
        # Half a cycle's slack, so that a timer's jitter does not skip a beat.
        control = self.site.control
        if (
            self._uptime_s - self._last_beat_s
            >= (control.heartbeat_every - control.cycle / 2).total_seconds()
        ):
            self._beats, self._last_beat_s = self._beats + 1, self._uptime_s
            for name in self.site.devices.keys() - withheld:
                wanted[name] = {**wanted.get(name, {}), HEARTBEAT: float(self._beats % 2)}

    def _word_faults(
        self,
        faults: dict[FaultKind, dict[str, str]],
        failures: Mapping[str, Failure],
        *,
        is_steering: bool,
    ) -> None:
        for name, failure in {**self.health.failures, **failures}.items():
            faults[failure.kind][name] = failure.message
        for name in self.restrictions.lost_grids:
            faults["grid"][name] = f"{name} is lost, and the site runs as an island"
        balancer = self._steering.balancer
        faults["shed"] = {name: f"{name} is shed" for name in balancer.shedding.shed_kw}
        for area in self._areas.names:
            kw = balancer.short_kw.get(area, 0.0) * is_steering
            if self._lasted_s(f"{area} imbalance", abs(kw) > 1.0) >= _IMBALANCE_TOLERATED_S:
                what = "is {:.0f} kW short" if kw > 0 else "has {:.0f} kW too much"
                faults["imbalance"][area] = (
                    f"{area} {what.format(abs(kw))}: no device can move further"
                )


def _can_rest(device: Device, failure: Failure) -> bool:
    """A meter cannot, nor can a source that ignores its limit."""
    if device.dial is None:
        return device.keeps_state and not isinstance(device, Grid)
    return not (device.dial.is_limit and failure.kind == "not_following")
