"""The heat or cooling that a bus needs on top of its loads, because its sources fall short.

A load's meter cannot show that: once the loop has run down, it reads whatever is supplied. So the
sources' own meters tell it, and the supply temperature tells what they do not.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping

from ems.control.areas import Areas
from ems.control.capability.assessment import Assessment
from ems.control.capability.plant_state import PlantState
from ems.control.dispatch.dispatcher import Outputs
from ems.control.recent_values import RecentValues
from ems.control.uptime import OnDelay, Tick
from ems.devices.interface.terms import IDLE_KW, Terminal, Values
from ems.devices.kinds.load import Load
from ems.site.schema import Site

_SETTLES_S = 300.0  # a boiler's ramp, or an exhaust's lag behind its engine
_CONFIRMED_S = 60.0
_TOLERATED_SHARE = 0.015  # a sound source and its meter are this far off together
_MARGIN_SHARE = 0.02  # of a weak source's flow, so that a loop that has run down recovers
_GROSS_SHARE = 0.5
_METERS_AGREE = 0.02
_NOTICEABLE_KW = 0.1

_USABLE_DROP_K = 10.0
_FORGOTTEN_K_PER_S = 1 / 86400
_UNDERSERVED_K = 2.0
_SHARE_PER_K = 0.05  # of the demand; stable at a 15-minute cycle with 10 litres for each kW
_RESET_TIME_S = 1800.0


def _weight(tick: Tick) -> float:
    return 1 - math.exp(-tick.seconds / _SETTLES_S)


class _Shortfall:
    """How much less one device's meter shows on one bus than dispatch counts on."""

    def __init__(self) -> None:
        self._counted, self._below = RecentValues(_SETTLES_S), OnDelay()
        self._counted.add(-math.inf, -math.inf)  # it may have only just been started
        self._is_found = False
        self._mean_kw = 0.0

    def update(
        self,
        tick: Tick,
        counted_kw: float,
        given_kw: float,
        may_rise_kw: float,
        *,
        is_borne_out: bool,
        is_supply_warm: bool,
    ) -> float:
        """A shortfall that `is_borne_out` by the temperature is no meter error, however small."""
        self._counted.add(tick.now_s - tick.seconds, counted_kw)
        least_kw = self._counted.range_since(tick.now_s - _SETTLES_S)[0]
        tolerated_kw = max(
            0.0 if is_borne_out else _TOLERATED_SHARE * abs(counted_kw), _NOTICEABLE_KW
        )
        is_below = given_kw < least_kw - tolerated_kw and may_rise_kw > 0
        # A dead meter looks like a source that has failed, but it leaves the supply warm.
        if is_supply_warm and 0 <= given_kw < _GROSS_SHARE * counted_kw and not self._is_found:
            is_below = False
        self._is_found |= self._below.has_lasted(_CONFIRMED_S, tick.now_s, is_present=is_below)
        if not self._is_found:
            return 0.0
        self._mean_kw += _weight(tick) * min(counted_kw - given_kw - self._mean_kw, may_rise_kw)
        if self._mean_kw < tolerated_kw / 2 and not is_below:
            self._is_found, self._mean_kw = False, 0.0
        return min(max(self._mean_kw, 0.0), abs(counted_kw))


class _SupplyTemperature:
    """A PI controller that keeps one load's supply temperature from passing its limit."""

    def __init__(self, limit_c: float | None, *, cools: bool) -> None:
        self._limit_c, self._sign = limit_c, -1 if cools else 1
        self.best_c: float | None = None
        """The warmest supply that has lasted, or the coldest for cooling."""
        self.lacking_k = self.share = 0.0
        self.has_run_down = self.is_near_best = False
        self._mean_c: float | None = None
        self._integral = 0.0

    def update(
        self, tick: Tick, supply_c: float | None, *, is_needed: bool, can_give_more: bool
    ) -> None:
        """A limit that is not stated is a guess, so it holds only where it `is_needed`."""
        if supply_c is None:  # what it has found stands until the reading is back
            self.lacking_k, self.share = 0.0, self._integral * is_needed
            self.is_near_best = False
            return
        best_c, limit_c = self._note(tick, supply_c), self._limit_c
        self.has_run_down = self._sign * (best_c - supply_c) > _USABLE_DROP_K
        self.is_near_best = self._sign * (best_c - supply_c) < _USABLE_DROP_K / 2
        if limit_c is None:
            limit_c = best_c - self._sign * _USABLE_DROP_K if is_needed else supply_c
            self._integral *= is_needed
        self.lacking_k = self._sign * (limit_c - supply_c)
        proportional = _SHARE_PER_K * self.lacking_k
        if proportional < 0 or can_give_more:
            self._integral = max(self._integral + proportional * tick.seconds / _RESET_TIME_S, 0.0)
        self.share = max(self._integral + proportional, 0.0)

    def _note(self, tick: Tick, supply_c: float) -> float:
        mean_c = supply_c if self._mean_c is None else self._mean_c
        mean_c = self._mean_c = mean_c + _weight(tick) * (supply_c - mean_c)
        best_c = mean_c if self.best_c is None else self.best_c
        if not self.share:  # or a lasting shortfall would become the norm
            best_c -= self._sign * _FORGOTTEN_K_PER_S * tick.seconds
        self.best_c = max(best_c, mean_c, key=lambda c: self._sign * c)
        return self.best_c


class MakeUp:
    def __init__(self, site: Site, areas: Areas, *, is_in_control: bool) -> None:
        self._areas = areas
        self._meters: dict[str, dict[str, Terminal]] = defaultdict(dict)
        """By heat or cooling area, then by device."""
        self._temperatures: dict[str, _SupplyTemperature] = {}
        for name, device in site.devices.items() if is_in_control else ():
            for meter in device.power_meters() or device.terminals():
                if (area := areas.of_bus[meter.bus]) in areas.electric:
                    continue
                self._meters[area][name] = meter
                if isinstance(device, Load):
                    cools = site.buses[meter.bus].carrier == "cooling"
                    self._temperatures[name] = _SupplyTemperature(
                        device.supply_limit_c, cools=cools
                    )
        self._shortfalls: dict[tuple[str, str], _Shortfall] = {}
        self.kw: dict[str, float] = {}
        """By area."""
        self.causes: dict[str, list[str]] = {}
        """By area, in the words of an alarm."""
        self.underserved: set[str] = set()
        """The areas whose loads may want more than their meters show."""

    @property
    def best_supply_c(self) -> dict[str, float]:
        """In whole degrees, since each change is written to disk."""
        known_c = {name: each.best_c for name, each in self._temperatures.items()}
        return {name: float(round(c)) for name, c in known_c.items() if c is not None}

    def restore(self, best_supply_c: Values) -> None:
        for name in self._temperatures.keys() & best_supply_c.keys():
            self._temperatures[name].best_c = best_supply_c[name]

    def update(
        self, tick: Tick, plant: PlantState, assessment: Assessment, outputs: Outputs | None
    ) -> None:
        """`outputs` are those of the cycle before."""
        self.kw, self.causes, self.underserved = {}, defaultdict(list), set()
        for area, meters in self._meters.items():
            flows_kw = {
                name: meter.sign * measured[meter.quantity]
                for name, meter in meters.items()
                if meter.quantity in (measured := plant.contexts[name].measured)
            }
            unmetered = [
                name
                for name in meters.keys() - flows_kw.keys()
                if name in self._areas.ranges and abs(assessment.present_kw.get(name, 0)) > IDLE_KW
            ]
            is_short = outputs is not None and outputs.short_kw.get(area, 0.0) > _NOTICEABLE_KW
            can_give_more = outputs is not None and outputs.is_balanced and not is_short
            surplus_kw = sum(flows_kw.values())
            unsure_kw = _METERS_AGREE * sum(map(abs, flows_kw.values()))
            deficit_kw = max(-surplus_kw - unsure_kw / 2, 0.0)
            kw = self._by_meters_kw(tick, area, plant, assessment, flows_kw, deficit_kw)
            if kw and is_short and not unmetered and surplus_kw <= unsure_kw:
                self.underserved.add(area)
            self.kw[area] = kw + self._by_temperature_kw(
                tick, area, plant, assessment, unmetered, can_give_more=can_give_more
            )

    def _loads(self, area: str) -> list[str]:
        return [name for name in self._meters[area] if name in self._temperatures]

    def _by_meters_kw(
        self,
        tick: Tick,
        area: str,
        plant: PlantState,
        assessment: Assessment,
        flows_kw: Mapping[str, float],
        deficit_kw: float,
    ) -> float:
        total_kw = 0.0
        has_run_down = any(self._temperatures[name].has_run_down for name in self._loads(area))
        is_warm = any(self._temperatures[name].is_near_best for name in self._loads(area))
        for name, meter in self._meters[area].items():
            flex = plant.flexibilities.get(name)
            is_watched = name in flows_kw and name in assessment.setpoints_kw
            if not (flex and is_watched and flex.role in ("unit", "store")):
                self._shortfalls.pop((area, name), None)
                continue
            is_store, output = flex.role == "store", self._areas.ranges[name]
            output_kw = assessment.present_kw[name]
            if is_store:
                output_kw = min(output_kw, flex.max_kw)
            elif meter.quantity not in (output.up, output.down):
                # A flow that only goes with its output, as an engine's heat does.
                output_kw = plant.given_kw.get(name, output_kw)
            counted_kw = self._areas.flows_kw(flex, output_kw)[area]
            shortfall = self._shortfalls.setdefault((area, name), _Shortfall())
            # A store also gives way to a surplus, and making up for that would feed the surplus.
            may_rise_kw = deficit_kw if is_store else math.inf
            kw = shortfall.update(
                tick,
                counted_kw,
                flows_kw[name],
                may_rise_kw,
                is_borne_out=has_run_down,
                is_supply_warm=is_warm and not is_store,
            )
            if kw:
                total_kw += kw + _MARGIN_SHARE * abs(counted_kw) * (not is_store)
                what = f"gives {kw:.1f} kW less" if counted_kw > 0 else f"takes {kw:.1f} kW more"
                self.causes[area].append(f"{name} {what} than it should")
        return total_kw

    def _by_temperature_kw(
        self,
        tick: Tick,
        area: str,
        plant: PlantState,
        assessment: Assessment,
        unmetered: Collection[str],
        *,
        can_give_more: bool,
    ) -> float:
        loads = self._loads(area)
        for name in loads:
            supply_c = plant.contexts[name].measured.get("temperature_c")
            loop = self._temperatures[name]
            loop.update(tick, supply_c, is_needed=bool(unmetered), can_give_more=can_give_more)
            if loop.lacking_k > _UNDERSERVED_K:
                self.underserved.add(area)
            if loop.lacking_k > 0:
                self.causes[area].append(f"{name} is supplied at {supply_c:.0f} °C")
        share = max((self._temperatures[name].share for name in loads), default=0.0)
        return share * sum(assessment.flexibilities[name].start_kw for name in loads)
