"""The second stage: from the levers of one cycle to an output for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ems.control.areas import Areas
from ems.control.dispatch import Dispatch, dispatch
from ems.control.flexibilities import bus_levers, fixed
from ems.control.plant_state import View
from ems.control.program import Pricing
from ems.control.shedding import Shedding
from ems.devices.base import IDLE_KW, Values
from ems.devices.lever import Lever, Switch
from ems.site.schema import Site

_SWITCHED_FOR_S = 600.0  # what control starts or stops by itself stays so at least this long
_NOTICEABLE_KW = 0.1
_BANDS_TO_LIGHT = 4  # so that a boiler is not lit and put out for a trickle
_PROBE_SHARE = 0.05  # of the demand
_THERMAL_INERTIA_S = 300.0  # a heat circuit rides through a gap this long without a start or a stop


@dataclass(frozen=True)
class Task:
    view: View
    levers: Mapping[str, Lever]
    """The view's, less what is held."""
    unexplained_kw: Mapping[str, float]
    pricing: Pricing
    lagging_kw: Mapping[str, tuple[float, float]]
    """For the devices that are far from their setpoints: what each gives, and was asked for."""


class Balancer:
    def __init__(self, site: Site, areas: Areas) -> None:
        self._site, self._areas = site, areas
        self.shedding = Shedding(site, areas)
        self.short_kw: dict[str, float] = {}
        """By area: what cannot be balanced, ramps aside. A surplus is negative."""
        self._switched: dict[str, tuple[bool, float]] = {}
        self._corrections_kw: dict[str, float] = {}
        self._tight_until_s: dict[str, float] = {}
        self._thermal_gap_since_s: float | None = None

    @property
    def has_switched(self) -> bool:
        return bool(self._switched)

    def forget_switchings(self) -> None:
        """A new plan has started from them."""
        self._switched.clear()

    def balance(self, task: Task, now_s: float) -> dict[str, float]:
        self._switched = {n: each for n, each in self._switched.items() if now_s < each[1]}
        if not task.view.is_off_grid:
            self.shedding.restore_all()
        levers, reserves_kw, result = self._dispatch(task, now_s)
        if task.view.is_off_grid and self.shedding.review(
            task.levers, result, reserves_kw, task.view.planned, now_s
        ):
            levers, reserves_kw, result = self._dispatch(task, now_s)
        for name, lever in levers.items():
            if lever.switch and (is_on := abs(result.kw[name]) >= IDLE_KW) != lever.switch.is_on:
                self._switched[name] = is_on, now_s + _SWITCHED_FOR_S
        self.short_kw = {} if any(each.is_ramping for each in levers.values()) else result.short_kw
        return {name: self._steadied(name, levers[name], result.kw[name]) for name in task.levers}

    def _dispatch(
        self, task: Task, now_s: float
    ) -> tuple[dict[str, Lever], dict[str, float], Dispatch]:
        levers = {
            **task.levers,
            **bus_levers(self._site, task.view.planned, is_off_grid=task.view.is_off_grid),
        }
        levers |= {name: fixed(levers[name], 0.0) for name in self.shedding.shed_kw}
        for name, (is_on, _) in self._switched.items():
            if (switch := levers[name].switch) and not switch.is_locked:
                levers[name] = replace(levers[name], switch=Switch(is_on, is_locked=True))
        unexplained_kw = self._allow_for_lags(task, levers)
        reserves_kw = self._reserves_kw(levers, task, now_s)
        # Room is also wanted for what is shed, or no idle unit would be started for it.
        room_kw = {area: kw + self.shedding.off_kw(area) for area, kw in reserves_kw.items()}
        arguments = levers, self._areas, unexplained_kw, task.pricing, room_kw
        switches = [n for n, each in levers.items() if each.switch and not each.switch.is_locked]
        if not task.view.planned:
            return levers, reserves_kw, dispatch(*arguments, switches)
        # Under a plan, nothing is started or stopped for a saving: that is the next plan's job.
        result = dispatch(*arguments)
        if self._needs_switching(levers, room_kw, result, now_s) and switches:
            result = dispatch(*arguments, switches)
        return levers, reserves_kw, result

    def _needs_switching(
        self, levers: Mapping[str, Lever], reserves_kw: Values, result: Dispatch, now_s: float
    ) -> bool:
        gaps = {area for area, kw in result.short_kw.items() if abs(kw) > _NOTICEABLE_KW}
        if not gaps - self._areas.electric or any(each.is_ramping for each in levers.values()):
            self._thermal_gap_since_s = None
        elif self._thermal_gap_since_s is None:
            self._thermal_gap_since_s = now_s
        since_s = self._thermal_gap_since_s
        return (
            bool(gaps & self._areas.electric)
            or any(kw - result.headroom_kw[a] > _NOTICEABLE_KW for a, kw in reserves_kw.items())
            or (since_s is not None and now_s - since_s >= _THERMAL_INERTIA_S)
        )

    def _allow_for_lags(self, task: Task, levers: dict[str, Lever]) -> dict[str, float]:
        """Others stand in for a unit that warms up, unless the grid does within its limits.

        Heat has inertia, so there the unit is counted as if it followed already.
        """
        unexplained_kw = dict(task.unexplained_kw)
        for name, (given_kw, asked_kw) in task.lagging_kw.items():
            lever = levers[name]
            if not self._areas.of_device[name] & self._areas.electric:
                continue
            if lever.switch and not lever.switch.is_on:
                asked_kw = 0.0
            else:  # asking it for still more would only wind it up
                ends = lever.start_kw, min(max(asked_kw, lever.least_kw), lever.most_kw)
                if given_kw < asked_kw:
                    asked_kw = max(ends)
                    levers[name] = replace(lever, most_kw=asked_kw, ceiling_kw=None)
                else:
                    asked_kw = min(ends)
                    levers[name] = replace(lever, least_kw=asked_kw)
            given, asked = (self._areas.flows_kw(lever, kw) for kw in (given_kw, asked_kw))
            for area in self._areas.electric & given.keys():
                lag_kw = asked[area] - given[area]
                if grid := next(
                    (n for n in task.view.free_grids if area in self._areas.of_device[n]), None
                ):
                    least_kw, most_kw = levers[grid].least_kw, levers[grid].most_kw
                    levers[grid] = replace(
                        levers[grid], least_kw=least_kw - lag_kw, most_kw=most_kw - lag_kw
                    )
                else:
                    unexplained_kw[area] -= lag_kw
        return unexplained_kw

    def _reserves_kw(
        self, levers: Mapping[str, Lever], task: Task, now_s: float
    ) -> dict[str, float]:
        """For an island, and for a while after a held exchange has left an area without room.

        A demand that is not met cannot be measured. Spare power lets it show.
        """
        view = task.view
        if view.is_off_grid:
            fed = {each.closes for each in levers.values() if each.role == "link"}
            areas, share = self._areas.electric - fed, self._site.control.island_reserve
        else:
            if not view.free_grids:
                self._tight_until_s |= dict.fromkeys(view.starved, now_s + _SWITCHED_FOR_S)
            areas = {area for area, until_s in self._tight_until_s.items() if now_s < until_s}
            share = _PROBE_SHARE
        demands_kw = {area: -min(task.unexplained_kw[area], 0.0) for area in areas}
        for name, lever in levers.items():
            if lever.role == "demand":
                for area in self._areas.of_device[name] & areas:
                    demands_kw[area] += lever.start_kw
        return {area: share * kw for area, kw in demands_kw.items()}

    def _steadied(self, name: str, lever: Lever, kw: float) -> float:
        """The last correction again, unless the new one differs by more than the deadband."""
        dial = self._site.devices[name].dial
        if lever.role == "demand" or (lever.switch and abs(kw) < IDLE_KW):
            self._corrections_kw.pop(name, None)
            return kw
        size_kw = max(dial.most_kw, -dial.least_kw) if dial else abs(kw)
        wanted_kw, before_kw = kw - lever.start_kw, self._corrections_kw.get(name, 0.0)
        is_cold = lever.role == "unit" and abs(lever.start_kw + before_kw) < IDLE_KW
        band_kw = self._site.control.deadband * size_kw * (_BANDS_TO_LIGHT if is_cold else 1)
        is_at_end = min(kw - lever.least_kw, lever.most_kw - kw) < 1e-6 and before_kw != 0
        # A ramp that allows less than the band in a cycle would otherwise never get going.
        if lever.most_kw - lever.least_kw < 2 * band_kw:
            band_kw = 0.0
        if abs(wanted_kw - before_kw) < band_kw and abs(wanted_kw) > 1e-6 and not is_at_end:
            wanted_kw = before_kw
        self._corrections_kw[name] = wanted_kw
        return min(max(lever.start_kw + wanted_kw, lever.least_kw), lever.most_kw)
