"""What faults and operators take out of the planner's hands, and when that calls for a new plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from ems.control.health import Failure
from ems.control.orders import Order, in_force
from ems.devices.base import Values
from ems.devices.grid import Grid
from ems.site.holds import Hold
from ems.site.schema import Site
from ems.windows import DatedWindow

_BEYOND_ANY_PLAN = timedelta(days=7)


class Restrictions:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._orders: list[Order] = []
        self._failures: Mapping[str, Failure] = {}
        self._was_paused: bool | None = None
        self.lost_grids: set[str] = set()
        self.held_kw: dict[str, float] = {}
        """The devices that are held now."""
        self.released: set[str] = set()
        """Those that have just come back from a failure or a pause."""

    def update(
        self,
        now: datetime,
        orders: Sequence[Order],
        failures: Mapping[str, Failure],
        measured: Mapping[str, Values],
    ) -> set[str]:
        """Returns the reasons for a new plan."""
        devices = self._site.devices
        live = [
            each
            for each in orders
            if not each.is_over(now) and (each.kind == "island" or each.subject in devices)
            and each.kind != "strategy"
        ]  # fmt: skip
        lost = {
            name
            for name, device in devices.items()
            if isinstance(device, Grid)
            and not measured[name].get("available", name not in self.lost_grids)
        }
        is_paused = in_force(orders, "pause", now) is not None
        has_resumed = bool(self._was_paused and not is_paused)
        self.released = set(devices) if has_resumed else self._failures.keys() - failures.keys()
        changes = {
            "order": self._was_paused is not None and live != self._orders,
            "resumed": has_resumed,
            "device_lost": bool(failures.keys() - self._failures.keys()),
            "device_back": bool(self._failures.keys() - failures.keys()),
            "grid_lost": bool(lost - self.lost_grids),
            "grid_back": bool(self.lost_grids - lost),
        }
        self._orders, self._failures = live, failures
        self.lost_grids, self._was_paused = lost, is_paused
        self.held_kw = {
            hold.device: hold.kw for hold in self.holds(now) if hold.start <= now < hold.end
        }
        return {reason for reason, has_changed in changes.items() if has_changed}

    def is_cut_off(self, grid: str, now: datetime) -> bool:
        return grid in self.lost_grids or in_force(self._orders, "island", now) is not None

    def holds(self, now: datetime) -> tuple[Hold, ...]:
        """Maintenance comes before an override, and a failure before both."""
        far = now + _BEYOND_ANY_PLAN
        ordered = [
            Hold(each.subject, each.kw, each.start, each.end or far)
            for kind in ("override", "maintenance")
            for each in self._orders
            if each.kind == kind
        ]
        return *ordered, *(Hold(name, each.kw, now, far) for name, each in self._failures.items())

    def islanded(self, now: datetime) -> tuple[DatedWindow, ...]:
        windows = [
            DatedWindow(each.start, each.end or now + _BEYOND_ANY_PLAN)
            for each in self._orders
            if each.kind == "island"
        ]
        if self.lost_grids:
            windows.append(DatedWindow(now, now + self._site.control.outage_assumed))
        return tuple(windows)
