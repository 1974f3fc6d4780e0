"""What faults and operators take out of the planner's hands, and when that calls for a new plan."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from ems.control.health import Failure
from ems.control.orders import Order, in_force
from ems.control.plan_step import PlanStep
from ems.devices.interface.terms import Values
from ems.devices.kinds.bypass import BypassConverter
from ems.devices.kinds.grid import Grid
from ems.site.output_restrictions import OutputRestriction
from ems.site.schema import Site
from ems.times.windows import DatedWindow

_BEYOND_ANY_PLAN = timedelta(days=7)
LONGEST_WAIT_FOR_PLAN_S = 30.0


class Restrictions:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._orders: list[Order] = []
        self._failures: Mapping[str, Failure] = {}
        self._was_paused: bool | None = None
        self.lost_grids: set[str] = set()
        self.held_kw: dict[str, float] = {}
        """The devices that are held now."""
        self.capped_kw: dict[str, float] = {}
        """The units that have shown that they cannot give more."""
        self._available: dict[str, bool] = {}
        self._awaiting_until_s: dict[str, float] = {}
        self._plan_id: int | None = None
        self._now: datetime | None = None

    @property
    def awaiting_plan(self) -> set[str]:
        """Devices just back from a failure or a pause. They are left alone until the next plan.

        The plan in force may have them off, and stopping a unit for a second costs a whole rest.
        """
        return set(self._awaiting_until_s)

    def update(
        self,
        now: datetime,
        now_s: float,
        orders: Sequence[Order],
        failures: Mapping[str, Failure],
        measured: Mapping[str, Values],
        plan_step: PlanStep | None,
    ) -> set[str]:
        """Returns the reasons for a new plan."""
        devices = self._site.devices
        live = [
            each
            for each in orders
            if not each.is_over(now) and (each.kind == "island" or each.subject in devices)
            and each.kind != "strategy"
        ]  # fmt: skip
        lost = self._lost(measured)
        is_paused = in_force(orders, "pause", now) is not None
        has_resumed = bool(self._was_paused and not is_paused)
        self._await_plan(
            set(devices) if has_resumed else self._failures.keys() - failures.keys(),
            plan_step,
            now_s,
        )
        changes = {
            "order": self._was_paused is not None and live != self._orders,
            "resumed": has_resumed,
            "device_lost": any(
                name not in self._failures or each.kw < self._failures[name].kw
                for name, each in failures.items()
            ),
            "device_back": bool(self._failures.keys() - failures.keys()),
            "grid_lost": bool(lost - self.lost_grids),
            "grid_back": bool(self.lost_grids - lost),
        }
        self._orders, self._failures, self._now = live, failures, now
        self.lost_grids, self._was_paused = lost, is_paused
        self.capped_kw = {name: each.kw for name, each in failures.items() if each.kw}
        self.held_kw = {
            hold.device: hold.kw
            for hold in self.holds(now)
            if hold.start <= now < hold.end and not hold.is_cap
        }
        return {reason for reason, has_changed in changes.items() if has_changed}

    @property
    def has_seen_grids(self) -> bool:
        devices = self._site.devices
        return all(n in self._available for n, each in devices.items() if isinstance(each, Grid))

    def _lost(self, measured: Mapping[str, Values]) -> set[str]:
        """Until a grid has been read, an open connection is taken to be open for a reason."""
        devices, available = self._site.devices, self._available
        for name, device in devices.items():
            if isinstance(device, Grid) and measured[name]:
                available[name] = bool(measured[name].get("available", available.get(name, True)))
        opened = {
            device.grid
            for name, device in devices.items()
            if isinstance(device, BypassConverter) and device.is_open(measured[name])
        }
        return {name for name in available if not available[name]} | (opened - available.keys())

    def _await_plan(self, released: set[str], plan_step: PlanStep | None, now_s: float) -> None:
        is_new = plan_step is not None and plan_step.plan_id != self._plan_id
        self._plan_id = plan_step.plan_id if plan_step else None
        # A new plan may have been begun before the device was back.
        self._awaiting_until_s = {
            name: until_s
            for name, until_s in self._awaiting_until_s.items()
            if plan_step and now_s < until_s and (not is_new or name in plan_step.held)
        }
        if plan_step:
            self._awaiting_until_s |= dict.fromkeys(released, now_s + LONGEST_WAIT_FOR_PLAN_S)

    def cut_off(self, now: datetime) -> Collection[str]:
        """The grids that are lost, or all of them while an operator has islanded the site."""
        return self._site.devices if in_force(self._orders, "island", now) else self.lost_grids

    def safe_state(self, name: str) -> Values:
        """A device's safe state, less what would undo an order or reconnect an island."""
        device, now = self._site.devices[name], self._now
        if now is None:
            return device.safe_setpoints()
        ordered_kw = {h.device: h.kw for h in self._ordered(now) if h.start <= now < h.end}
        return device.safe_setpoints_under(ordered_kw.get(name), self.cut_off(now))

    def take_over(self, old: Restrictions) -> None:
        self._orders, self.lost_grids, self._now = old._orders, old.lost_grids, old._now

    def holds(self, now: datetime) -> tuple[OutputRestriction, ...]:
        """A later one prevails: a derating, an override within it, maintenance, a standstill."""
        far, caps = now + _BEYOND_ANY_PLAN, self.capped_kw
        return (
            *(OutputRestriction(name, kw, now, far, is_cap=True) for name, kw in caps.items()),
            *(replace(h, kw=min(h.kw, caps.get(h.device, h.kw))) for h in self._ordered(now)),
            *(
                OutputRestriction(name, 0.0, now, far)
                for name in self._failures
                if name not in caps
            ),
        )

    def _ordered(self, now: datetime) -> list[OutputRestriction]:
        # An override has begun when it is given, even if the clock is then set back.
        return [
            OutputRestriction(
                each.subject,
                each.kw,
                min(each.start, now) if kind == "override" else each.start,
                each.end or now + _BEYOND_ANY_PLAN,
            )
            for kind in ("override", "maintenance")
            for each in self._orders
            if each.kind == kind
        ]

    def islanded(self, now: datetime) -> tuple[DatedWindow, ...]:
        windows = [
            DatedWindow(each.start, each.end or now + _BEYOND_ANY_PLAN)
            for each in self._orders
            if each.kind == "island"
        ]
        if self.lost_grids:
            windows.append(DatedWindow(now, now + self._site.control.outage_assumed))
        return tuple(windows)
