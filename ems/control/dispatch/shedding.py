"""Which loads an island switches off, and when they come back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from ems.control.areas import Areas
from ems.control.dispatch.cheapest_moves import Dispatch
from ems.control.uptime import response_window_s
from ems.devices.interface.control import Flexibility
from ems.devices.interface.terms import Values
from ems.devices.kinds.load import Load
from ems.site.schema import Site

_NOTICEABLE_KW = 0.1
_RESTORED_AFTER_S = 300.0
_ON_TRIAL_S = 900.0
_BACK_OFF_FACTOR = 3
_LONGEST_WAIT_S = 2700.0


class _BackOff(NamedTuple):
    """Of a load that was shed for want of power."""

    since_s: float
    wait_s: float
    sources: frozenset[str]
    """Those that could be dispatched then."""


class Shedding:
    def __init__(self, site: Site, areas: Areas) -> None:
        ranked = [
            (device.shed_priority, name, areas.of_bus[device.bus])
            for name, device in site.devices.items()
            if isinstance(device, Load) and device.shed_priority
        ]
        self._area_of = {name: area for _, name, area in sorted(ranked)}
        self._areas = areas
        self._settling_s = response_window_s(site.control)
        self.shed_kw: dict[str, float] = {}
        """The loads that are off, with what they drew."""
        self._changed_s: dict[str, float] = {}
        self._restored_s: dict[str, float] = {}
        self._back_offs: dict[str, _BackOff] = {}
        self._unread = set(self._area_of)

    def resume(
        self, measured: Mapping[str, Values], flexibilities: Mapping[str, Flexibility], now_s: float
    ) -> None:
        """Loads that were shed before a restart come back only when there is room, too."""
        for name in [name for name in self._unread if "shed_command" in measured[name]]:
            self._unread.remove(name)
            if measured[name]["shed_command"] and name not in self.shed_kw:
                self.shed_kw[name] = flexibilities[name].planned_kw
                self._changed_s[self._area_of[name]] = now_s

    def restore_memory(self, shed_kw: Mapping[str, float], now_s: float) -> None:
        self.shed_kw = {name: kw for name, kw in shed_kw.items() if name in self._area_of}
        self._changed_s = {self._area_of[name]: now_s for name in self.shed_kw}

    def off_kw(self, area: str) -> float:
        return sum(kw for name, kw in self.shed_kw.items() if self._area_of[name] == area)

    def restore_all(self) -> None:
        self.shed_kw.clear()
        self._changed_s.clear()
        self._restored_s.clear()
        self._back_offs.clear()
        self._unread.clear()

    def review(
        self,
        flexibilities: Mapping[str, Flexibility],
        result: Dispatch,
        reserves_kw: Mapping[str, float],
        planned: Values,
        now_s: float,
    ) -> bool:
        """Shed or restore after an island's dispatch. True if anything changed."""
        before = set(self.shed_kw)
        for area in dict.fromkeys(self._area_of.values()):
            loads = [name for name, its_area in self._area_of.items() if its_area == area]
            buses = [bus for bus, its_area in self._areas.of_bus.items() if its_area == area]
            off_kw = {
                n: max(self.shed_kw[n], flexibilities[n].planned_kw) for n in loads if n in before
            }
            # The plan sheds early where stored energy must last for the loads that matter more.
            planned_off = [n for n in loads if planned.get(f"{n}.shed_kw", 0.0) > _NOTICEABLE_KW]
            if fresh := [name for name in planned_off if name not in before]:
                self.shed_kw |= {name: flexibilities[name].start_kw for name in fresh}
                self._changed_s[area] = now_s
                continue
            optional_kw = {name: kw for name, kw in off_kw.items() if name not in planned_off}
            rationed_kw = sum(planned.get(f"{bus}.shed_kw", 0.0) for bus in buses)
            uncovered_kw = rationed_kw - sum(optional_kw.values())
            reserve_kw = reserves_kw.get(area, 0.0)
            spare_kw = result.headroom_kw.get(area, 0.0) - max(result.short_kw[area], 0.0)
            lacking_kw = max(reserve_kw / 2 - spare_kw, uncovered_kw)
            waited_s = now_s - self._changed_s.get(area, -math.inf)
            sources = self._usable_sources(area, flexibilities)
            if lacking_kw > _NOTICEABLE_KW and waited_s >= self._settling_s:
                for name in loads:
                    if name not in off_kw and lacking_kw > _NOTICEABLE_KW:
                        self.shed_kw[name], self._changed_s[area] = (
                            flexibilities[name].start_kw,
                            now_s,
                        )
                        lacking_kw -= flexibilities[name].start_kw
                        self._back_off(name, sources, now_s)
            elif optional_kw and waited_s >= _RESTORED_AFTER_S:
                room_kw = spare_kw - 2 * reserve_kw if area in reserves_kw else math.inf
                room_kw = min(room_kw, _NOTICEABLE_KW - uncovered_kw)
                on_kw = {name: flexibilities[name].start_kw for name in loads if name not in off_kw}
                due_kw = {n: kw for n, kw in optional_kw.items() if self._is_due(n, sources, now_s)}
                if restored := self._restore(loads, due_kw, on_kw, room_kw):
                    self._changed_s[area] = self._restored_s[restored] = now_s
        return before != self.shed_kw.keys()

    def _usable_sources(
        self, area: str, flexibilities: Mapping[str, Flexibility]
    ) -> frozenset[str]:
        return frozenset(
            name
            for name, its_area in self._areas.power_sources.items()
            if its_area == area and (flex := flexibilities.get(name)) and flex.min_kw < flex.max_kw
        )

    def _back_off(self, name: str, sources: frozenset[str], now_s: float) -> None:
        """A load that did not last needs more than it seems to, or drains what its rest stored."""
        wait_s, last = _RESTORED_AFTER_S, self._back_offs.get(name)
        if now_s - self._restored_s.get(name, -math.inf) <= _ON_TRIAL_S:
            wait_s = min(_BACK_OFF_FACTOR * (last.wait_s if last else wait_s), _LONGEST_WAIT_S)
        self._back_offs[name] = _BackOff(now_s, wait_s, sources)

    def _is_due(self, name: str, sources: frozenset[str], now_s: float) -> bool:
        """With a further source, the last try says nothing about the next."""
        last = self._back_offs.get(name)
        return last is None or now_s - last.since_s >= last.wait_s or not sources <= last.sources

    def _restore(
        self, loads: list[str], off_kw: Values, on_kw: Values, room_kw: float
    ) -> str | None:
        """The most important load that fits, if need be in place of less important ones."""
        for name in reversed(list(off_kw)):
            lesser_kw = {n: on_kw[n] for n in loads[: loads.index(name)] if n in on_kw}
            if off_kw[name] <= room_kw + sum(lesser_kw.values()):
                del self.shed_kw[name]
                for lesser, kw in lesser_kw.items():
                    if off_kw[name] > room_kw:
                        self.shed_kw[lesser], room_kw = kw, room_kw + kw
                return name
        return None
