"""From a plan's row or a rule, and the measurements, to the row that is acted out."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from ems.control.areas import Areas
from ems.control.balancer import Balancer, Task
from ems.control.dispatch import Pricing
from ems.control.levers import fixed, unexplained_kw
from ems.control.pricing import ByPlan, ByRule, Rule
from ems.devices.base import IDLE_KW, Values
from ems.devices.lever import Lever, Situation
from ems.devices.load import IS_SHED
from ems.site.schema import Site


@dataclass(frozen=True)
class View:
    """The plant in one cycle."""

    situations: Mapping[str, Situation]
    levers: Mapping[str, Lever]
    planned: Values
    is_off_grid: bool


class Steering:
    def __init__(self, site: Site, areas: Areas, rule: Rule) -> None:
        self._site, self._areas, self._rule = site, areas, ByRule(site, rule)
        self.balancer = Balancer(site, areas)
        self.asked_kw: dict[str, float] = {}
        """Each lever's output as it was last asked for."""

    def pinned(self, view: View) -> set[str]:
        """What a converter or the strategy holds, so that it moves only as a last resort."""
        site = self._site
        rules = site.strategy(site.planning.strategy).rules if site.planning.strategy else ()
        situation = next(iter(view.situations.values()))
        bound = {
            unit
            for rule in rules
            for unit in rule.units
            if not rule.windows or situation.within(rule.windows)
        }
        return bound.union(*(device.pins() for device in site.devices.values()))

    def steer(
        self,
        view: View,
        held_kw: Values,
        left_alone: Collection[str],
        lagging_kw: Values,
        now_s: float,
    ) -> dict[str, float]:
        site, row = self._site, dict(view.planned)
        levers = {
            name: self._restricted(name, lever, held_kw.get(name), name in left_alone)
            for name, lever in view.levers.items()
        }
        if site.control.balance or not view.planned:
            pinned = self.pinned(view)
            pricing: Pricing = ByPlan(site, view.planned, pinned) if view.planned else self._rule
            unexplained = unexplained_kw(site, self._areas, view.levers, row, self.asked_kw)
            lagging_kw = {n: kw for n, kw in lagging_kw.items() if n not in left_alone}
            task = Task(levers, unexplained, row, pricing, view.is_off_grid, pinned, lagging_kw)
            self.asked_kw = self.balancer.balance(task, now_s)
        else:
            self.asked_kw = {
                name: each.start_kw if each.switch is None or each.switch.is_on else 0.0
                for name, each in levers.items()
            }
        for name, kw in self.asked_kw.items():
            row |= levers[name].columns(kw)
        for name, kw in held_kw.items():
            dial = site.devices[name].dial
            is_lower = name in levers and self.asked_kw[name] < levers[name].most_kw - IDLE_KW
            if dial and (name not in levers or (dial.is_limit and not is_lower)):
                row |= dial.columns(name, kw)
        return row | {f"{name}.{IS_SHED}": 1.0 for name in self.balancer.shedding.shed_kw}

    def _restricted(self, name: str, lever: Lever, held_kw: float | None, is_alone: bool) -> Lever:
        dial = self._site.devices[name].dial
        if dial is None:
            return lever
        if is_alone:
            known_kw = (
                self.asked_kw.get(name, 0.0) if lever.measured_kw is None else lever.measured_kw
            )
            return fixed(lever, known_kw)
        if held_kw is None:
            return lever
        if dial.is_limit:
            return replace(lever, most_kw=min(lever.most_kw, held_kw))
        is_resting = lever.switch and lever.switch.is_locked and not lever.switch.is_on
        if not held_kw or is_resting:
            return fixed(lever, 0.0)
        # A store that runs empty stops. A unit's ramp is the guard's to keep.
        is_store = lever.role == "store"
        return fixed(
            lever, min(max(held_kw, lever.least_kw), lever.most_kw) if is_store else held_kw
        )
