"""One control cycle: measurements, a plan and orders in; setpoints and faults out.

The daemon, the backtest and the tests all run this.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal, get_args

from ems.control.areas import Areas
from ems.control.dispatcher import Dispatcher
from ems.control.drift import Drift
from ems.control.health import FIRST_SIGHT_S, Failure, FaultKind, Health
from ems.control.heartbeats import Heartbeats
from ems.control.limiter import SetpointLimiter
from ems.control.orders import Order, in_force
from ems.control.pausing import Pausing
from ems.control.plan_step import PlanStep
from ems.control.plant_state import PlantState
from ems.control.pricing import Rule
from ems.control.restrictions import LONGEST_WAIT_FOR_PLAN_S, Restrictions
from ems.control.sign_check import SignCheck
from ems.control.smoothing import Smoother
from ems.control.tracking import TrackedState, track
from ems.control.unavailability import planned_around
from ems.control.uptime import Uptime
from ems.devices.interface.points import HEARTBEAT
from ems.devices.interface.terms import Values
from ems.site.output_restrictions import OutputRestriction
from ems.site.schema import Site
from ems.times.windows import DatedWindow

Mode = Literal["starting", "plan", "rule", "safe_state", "paused"]
Faults = dict[FaultKind, dict[str, str]]
"""Messages by kind, then by subject."""

_BETWEEN_DRIFT_PLANS_S = 300.0
_IMBALANCE_TOLERATED_S = 600.0
_IMBALANCE_TOLERATED_KW = 2.0


@dataclass(frozen=True)
class Command:
    mode: Mode
    values: dict[str, float]
    """By point name. They have passed the guard."""
    faults: Faults = field(default_factory=dict)
    reasons: set[str] = field(default_factory=set)
    """To plan again."""
    heartbeats: Collection[str] = ()
    """The heartbeat points to toggle."""


@dataclass(frozen=True)
class InitialConditions:
    """What a plan must start from."""

    now: datetime
    states: dict[str, Values]
    holds: tuple[OutputRestriction, ...]
    islanded: tuple[DatedWindow, ...]
    present_kw: Values
    """By forecast series."""


class Controller:
    def __init__(
        self,
        site: Site,
        writable: Collection[str],
        tracked: Mapping[str, TrackedState],
        *,
        rule: Rule = "heat-led",
        is_obeyed: bool = True,
    ) -> None:
        """`is_obeyed` is false in shadow mode, where the devices have other masters."""
        self.site, self.tracked, self._is_obeyed = site, dict(tracked), is_obeyed
        self._areas, self._uptime = Areas(site), Uptime(site.control.cycle)
        self.health, self.restrictions = Health(site), Restrictions(site)
        self.limiter = SetpointLimiter(
            site.devices, writable, self.restrictions.safe_state, is_obeyed=is_obeyed
        )
        self._writable = writable
        self.drift = Drift(site, self._areas)
        self._dispatcher = Dispatcher(site, self._areas, rule)
        self._smoother = Smoother(site.control.smoothing.total_seconds())
        self._plan_id: int | None = None
        self._planned_at_s = self._bridge_until_s = 0.0
        self._heartbeats = Heartbeats(site)
        self._pausing, self._signs = (
            Pausing(self.limiter, self._uptime.longest_gap),
            SignCheck(site),
        )
        self._knew_heat_loads = self._is_off_grid = False

    def cycle(
        self,
        now: datetime,
        measured: Mapping[str, Values],
        plan_step: PlanStep | None,
        orders: Sequence[Order] = (),
        played: Values | None = None,
        *,
        is_starting: bool = False,
        age: timedelta = timedelta(0),
    ) -> Command:
        """`measured` has each device's good values, which were asked for `age` ago."""
        site, health, restrictions, limiter = (
            self.site,
            self.health,
            self.restrictions,
            self.limiter,
        )
        seconds, now_s = self._uptime.tick(now), self._uptime.now_s
        self.tracked = track(site, self.tracked, measured.__getitem__, now)
        health.look(measured, now_s)
        self._signs.look(measured, seconds)
        reasons = self._note_plan(plan_step)
        failures = planned_around(
            site, self._areas, health.failures, measured, is_off_grid=self._is_off_grid
        )
        reasons |= restrictions.update(now, now_s, orders, failures, measured, plan_step)
        smoothed = self._smoother.add(measured, seconds)
        known = plan_step, smoothed, limiter.commanded, self.tracked, restrictions.cut_off(now)
        plant = PlantState.of(
            site, self._areas, now, seconds, *known, {*restrictions.held_kw, *failures}
        )
        self._is_off_grid = plant.is_off_grid
        self.drift.look(measured, plant.starved_demands, plan_step, seconds)
        pause = in_force(orders, "pause", now)
        mode = self._mode(plant, is_starting=is_starting, is_paused=pause is not None)

        alone = (health.unseen - failures.keys()) | restrictions.awaiting_plan
        stopped = {name for name, each in failures.items() if not each.kw}
        owed = self._pausing.owed(pause, now, plant, measured)
        wanted: dict[str, Values] = {}
        lacking: dict[str, str] = {}
        # When a plan ends unexpectedly, as after a step of the clock, the next is seconds away.
        is_waiting = plan_step is None and now_s < self._bridge_until_s
        # Nor is anything sent before it is known whether there is a grid.
        is_waiting |= not restrictions.has_seen_grids and now_s < FIRST_SIGHT_S
        is_steering = not is_waiting and (
            mode == "plan" or (mode == "rule" and not plant.lacks_heat_loads)
        )
        if is_steering:
            wanted, lacking = self._steer(plant, measured, alone)
            safe = {*lacking, *stopped}
            reasons |= self._wishes(plan_step)
        else:
            self._dispatcher.asked_kw = {}
            safe = set(site.devices if mode == "safe_state" and not is_waiting else owed)
        wanted = {name: each for name, each in wanted.items() if name not in safe | alone}
        # What cannot be reached is not sent, or it would arrive just as the device comes back.
        wanted |= {name: limiter.safe_state(name) for name in safe if measured[name]}
        if played is not None and mode not in ("starting", "paused"):
            for name, device in site.devices.items():
                wanted[name] = {**wanted.get(name, {}), **device.playback(played)}
        stale = site.devices if age > self._uptime.longest_gap else health.unseen
        beats: list[str] = []
        if mode not in ("starting", "safe_state"):
            due = self._heartbeats.due(now_s, {*stale, *stopped, *owed})
            beats = [point for name in due if (point := f"{name}.{HEARTBEAT}") in self._writable]
        passed = limiter.check(wanted, measured, seconds, going_safe=safe, stale=stale)
        refused = {
            name: f"the plan has no value for {key}" for name, key in lacking.items() if plan_step
        }
        faults = self._faults(failures, refused | passed.refused, owed, is_steering=is_steering)
        return Command(mode, passed.values, faults, reasons, beats)

    def take_over(self, old: Controller) -> None:
        """After a reload: what a pause still owes, and what no safe state may undo."""
        self._pausing.take_over(old._pausing, self.site.devices)
        self.restrictions.take_over(old.restrictions)

    def initial_conditions(self, now: datetime) -> InitialConditions:
        states = {name: each.state for name, each in self.tracked.items()}
        limits = self.restrictions.holds(now), self.restrictions.islanded(now)
        return InitialConditions(now, states, *limits, self.drift.expected)

    def safe_state(self) -> dict[str, float]:
        """What to write to every device when control ends."""
        wanted = {name: self.limiter.safe_state(name) for name in self.site.devices}
        return self.limiter.check(wanted, {}, 0.0, going_safe=wanted).values

    def _note_plan(self, plan_step: PlanStep | None) -> set[str]:
        if (plan_id := plan_step.plan_id if plan_step else None) == self._plan_id:
            return set()
        self._plan_id, self._planned_at_s = plan_id, self._uptime.now_s
        self._bridge_until_s = self._uptime.now_s + LONGEST_WAIT_FOR_PLAN_S
        self._dispatcher.balancer.forget_switchings()
        return set() if plan_step else {"plan_ended"}

    def _mode(self, plant: PlantState, *, is_starting: bool, is_paused: bool) -> Mode:
        self._knew_heat_loads |= not plant.lacks_heat_loads
        patience_s = self.site.control.blind_after.total_seconds()
        is_blind = self._uptime.has_lasted(
            "no heat load",
            patience_s if self._knew_heat_loads else FIRST_SIGHT_S,
            is_present=plant.lacks_heat_loads,
        )
        if is_paused or is_starting:
            return "paused" if is_paused else "starting"
        return "plan" if plant.planned else "safe_state" if is_blind else "rule"

    def _steer(
        self, plant: PlantState, measured: Mapping[str, Values], alone: Collection[str]
    ) -> tuple[dict[str, Values], dict[str, str]]:
        dispatcher, health, now_s = self._dispatcher, self.health, self._uptime.now_s
        if self._is_obeyed:
            asked_kw = {name: kw for name, kw in dispatcher.asked_kw.items() if name not in alone}
            excused = plant.self_balancing | plant.deprived_by(
                health.lagging | health.failures.keys()
            )
            health.compare(
                plant.flexibilities, plant.given_kw, asked_kw | plant.limits_kw, excused, now_s
            )
        if plant.is_off_grid:
            dispatcher.balancer.shedding.resume(measured, plant.flexibilities, now_s)
        astray = health.lagging | (health.failures.keys() - self.restrictions.capped_kw.keys())
        return dispatcher.dispatch_setpoints(plant, self.restrictions, alone, astray, now_s)

    def _wishes(self, plan_step: PlanStep | None) -> set[str]:
        if plan_step is None or self._uptime.now_s - self._planned_at_s < _BETWEEN_DRIFT_PLANS_S:
            return set()
        expects_grid = any(
            plan_step.planned.get(f"{n}.connected") for n in self.restrictions.lost_grids
        )
        has_drifted = self.drift.is_large(plan_step, self.tracked, self.restrictions.held_kw)
        if not (expects_grid or has_drifted or self._dispatcher.balancer.has_switched):
            return set()
        self._planned_at_s = self._uptime.now_s
        return {"grid_lost" if expects_grid else "drift"}

    def _faults(
        self,
        failures: Mapping[str, Failure],
        refused: Mapping[str, str],
        owed: Collection[str],
        *,
        is_steering: bool,
    ) -> Faults:
        faults: Faults = {kind: {} for kind in get_args(FaultKind)}
        faults["not_following"] |= self._signs.faults
        for name, failure in {**self.health.failures, **failures}.items():
            faults[failure.kind][name] = failure.message
        balancer, lost = self._dispatcher.balancer, self.restrictions.lost_grids
        faults["setpoint"] = {n: f"{n} gets its safe state: {why}" for n, why in refused.items()}
        if self._uptime.has_lasted("safe state owed", FIRST_SIGHT_S, is_present=bool(owed)):
            faults["setpoint"] |= {n: f"{n} has not taken its safe state yet" for n in owed}
        faults["grid"] = {name: f"{name} is lost, and the site runs as an island" for name in lost}
        faults["shed"] = {name: f"{name} is shed" for name in balancer.shedding.shed_kw}
        for area in self._areas.names:
            kw = balancer.short_kw.get(area, 0.0)
            is_off = is_steering and abs(kw) > _IMBALANCE_TOLERATED_KW
            if self._uptime.has_lasted(
                f"{area} imbalance", _IMBALANCE_TOLERATED_S, is_present=is_off
            ):
                what = f"is {kw:.0f} kW short" if kw > 0 else f"has {-kw:.0f} kW too much"
                faults["imbalance"][area] = f"{area} {what}: no device can move further"
        return faults
