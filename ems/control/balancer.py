"""The second stage: from the levers of one cycle to an output for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ems.control.areas import Areas
from ems.control.dispatch import Dispatch, dispatch
from ems.control.flexibilities import bus_flexibilities, fixed
from ems.control.plant_state import PlantState
from ems.control.program import Pricing
from ems.control.shedding import Shedding
from ems.devices.interface.control import Flexibility, Switch
from ems.devices.interface.terms import IDLE_KW, Values
from ems.site.schema import Site

_SWITCHED_FOR_S = 600.0  # what control starts or stops by itself stays so at least this long
_NOTICEABLE_KW = 0.1
_BANDS_TO_LIGHT = 4  # so that a boiler is not lit and put out for a trickle
_PROBE_SHARE = 0.05  # of the demand
_THERMAL_INERTIA_S = 300.0  # a heat circuit rides through a gap this long without a start or a stop


@dataclass(frozen=True)
class Task:
    plant: PlantState
    flexibilities: Mapping[str, Flexibility]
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
        if not task.plant.is_off_grid:
            self.shedding.restore_all()
        flexibilities, reserves_kw, result = self._dispatch(task, now_s)
        if task.plant.is_off_grid and self.shedding.review(
            task.flexibilities, result, reserves_kw, task.plant.planned, now_s
        ):
            flexibilities, reserves_kw, result = self._dispatch(task, now_s)
        for name, flex in flexibilities.items():
            if flex.switch and (is_on := abs(result.kw[name]) >= IDLE_KW) != flex.switch.is_on:
                self._switched[name] = is_on, now_s + _SWITCHED_FOR_S
        self.short_kw = (
            {} if any(each.is_ramping for each in flexibilities.values()) else result.short_kw
        )
        return {
            name: self._steadied(name, flexibilities[name], result.kw[name])
            for name in task.flexibilities
        }

    def _dispatch(
        self, task: Task, now_s: float
    ) -> tuple[dict[str, Flexibility], dict[str, float], Dispatch]:
        flexibilities = {
            **task.flexibilities,
            **bus_flexibilities(self._site, task.plant.planned, is_off_grid=task.plant.is_off_grid),
        }
        flexibilities |= {name: fixed(flexibilities[name], 0.0) for name in self.shedding.shed_kw}
        for name, (is_on, _) in self._switched.items():
            if (switch := flexibilities[name].switch) and not switch.is_locked:
                flexibilities[name] = replace(
                    flexibilities[name], switch=Switch(is_on, is_locked=True)
                )
        unexplained_kw = self._allow_for_lags(task, flexibilities)
        reserves_kw = self._reserves_kw(flexibilities, task, now_s)
        # Room is also wanted for what is shed, or no idle unit would be started for it.
        room_kw = {area: kw + self.shedding.off_kw(area) for area, kw in reserves_kw.items()}
        arguments = flexibilities, self._areas, unexplained_kw, task.pricing, room_kw
        switches = [
            n for n, each in flexibilities.items() if each.switch and not each.switch.is_locked
        ]
        if not task.plant.planned:
            return flexibilities, reserves_kw, dispatch(*arguments, switches)
        # Under a plan, nothing is started or stopped for a saving: that is the next plan's job.
        result = dispatch(*arguments)
        if self._needs_switching(flexibilities, room_kw, result, now_s) and switches:
            result = dispatch(*arguments, switches)
        return flexibilities, reserves_kw, result

    def _needs_switching(
        self,
        flexibilities: Mapping[str, Flexibility],
        reserves_kw: Values,
        result: Dispatch,
        now_s: float,
    ) -> bool:
        gaps = {area for area, kw in result.short_kw.items() if abs(kw) > _NOTICEABLE_KW}
        if not gaps - self._areas.electric or any(
            each.is_ramping for each in flexibilities.values()
        ):
            self._thermal_gap_since_s = None
        elif self._thermal_gap_since_s is None:
            self._thermal_gap_since_s = now_s
        since_s = self._thermal_gap_since_s
        return (
            bool(gaps & self._areas.electric)
            or any(kw - result.headroom_kw[a] > _NOTICEABLE_KW for a, kw in reserves_kw.items())
            or (since_s is not None and now_s - since_s >= _THERMAL_INERTIA_S)
        )

    def _allow_for_lags(
        self, task: Task, flexibilities: dict[str, Flexibility]
    ) -> dict[str, float]:
        """Others stand in for a unit that warms up, unless the grid does within its limits.

        Heat has inertia, so there the unit is counted as if it followed already.
        """
        unexplained_kw = dict(task.unexplained_kw)
        for name, (given_kw, asked_kw) in task.lagging_kw.items():
            flex = flexibilities[name]
            if not self._areas.of_device[name] & self._areas.electric:
                continue
            if flex.switch and not flex.switch.is_on:
                asked_kw = 0.0
            else:  # asking it for still more would only wind it up
                ends = flex.start_kw, min(max(asked_kw, flex.min_kw), flex.max_kw)
                if given_kw < asked_kw:
                    asked_kw = max(ends)
                    flexibilities[name] = replace(flex, max_kw=asked_kw, ceiling_kw=None)
                else:
                    asked_kw = min(ends)
                    flexibilities[name] = replace(flex, min_kw=asked_kw)
            given, asked = (self._areas.flows_kw(flex, kw) for kw in (given_kw, asked_kw))
            for area in self._areas.electric & given.keys():
                lag_kw = asked[area] - given[area]
                if grid := next(
                    (n for n in task.plant.free_grids if area in self._areas.of_device[n]), None
                ):
                    min_kw, max_kw = flexibilities[grid].min_kw, flexibilities[grid].max_kw
                    flexibilities[grid] = replace(
                        flexibilities[grid], min_kw=min_kw - lag_kw, max_kw=max_kw - lag_kw
                    )
                else:
                    unexplained_kw[area] -= lag_kw
        return unexplained_kw

    def _reserves_kw(
        self, flexibilities: Mapping[str, Flexibility], task: Task, now_s: float
    ) -> dict[str, float]:
        """For an island, and for a while after a held exchange has left an area without room.

        A demand that is not met cannot be measured. Spare power lets it show.
        """
        plant = task.plant
        if plant.is_off_grid:
            fed = {each.slack_bus for each in flexibilities.values() if each.role == "link"}
            areas, share = self._areas.electric - fed, self._site.control.island_reserve
        else:
            if not plant.free_grids:
                self._tight_until_s |= dict.fromkeys(plant.starved, now_s + _SWITCHED_FOR_S)
            areas = {area for area, until_s in self._tight_until_s.items() if now_s < until_s}
            share = _PROBE_SHARE
        demands_kw = {area: -min(task.unexplained_kw[area], 0.0) for area in areas}
        for name, flex in flexibilities.items():
            if flex.role == "demand":
                for area in self._areas.of_device[name] & areas:
                    demands_kw[area] += flex.start_kw
        return {area: share * kw for area, kw in demands_kw.items()}

    def _steadied(self, name: str, flex: Flexibility, kw: float) -> float:
        """The last correction again, unless the new one differs by more than the deadband."""
        output_range = self._site.devices[name].output_range
        if flex.role == "demand" or (flex.switch and abs(kw) < IDLE_KW):
            self._corrections_kw.pop(name, None)
            return kw
        size_kw = max(output_range.max_kw, -output_range.min_kw) if output_range else abs(kw)
        wanted_kw, before_kw = kw - flex.start_kw, self._corrections_kw.get(name, 0.0)
        is_cold = flex.role == "unit" and abs(flex.start_kw + before_kw) < IDLE_KW
        band_kw = self._site.control.deadband * size_kw * (_BANDS_TO_LIGHT if is_cold else 1)
        is_at_end = min(kw - flex.min_kw, flex.max_kw - kw) < 1e-6 and before_kw != 0
        # A ramp that allows less than the band in a cycle would otherwise never get going.
        if flex.max_kw - flex.min_kw < 2 * band_kw:
            band_kw = 0.0
        if abs(wanted_kw - before_kw) < band_kw and abs(wanted_kw) > 1e-6 and not is_at_end:
            wanted_kw = before_kw
        self._corrections_kw[name] = wanted_kw
        return min(max(flex.start_kw + wanted_kw, flex.min_kw), flex.max_kw)
