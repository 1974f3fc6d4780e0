"""From a plan's row or a rule, and the measurements, to each device's setpoints."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ems.control.areas import Areas
from ems.control.balancer import Balancer, Task
from ems.control.flexibilities import capped, fixed, unexplained_kw
from ems.control.plant_state import View
from ems.control.pricing import ByPlan, ByRule, Rule
from ems.control.program import Pricing
from ems.control.restrictions import Restrictions
from ems.devices.base import IDLE_KW, Values
from ems.devices.lever import Lever
from ems.devices.load import IS_SHED
from ems.site.schema import Site


class Steering:
    def __init__(self, site: Site, areas: Areas, rule: Rule) -> None:
        self._site, self._areas, self._rule = site, areas, ByRule(site, rule)
        self.balancer = Balancer(site, areas)
        self.asked_kw: dict[str, float] = {}
        """Each lever's output as it was last asked for."""
        self._drawn_kw: dict[str, float] = {}
        self._last_given_kw: dict[str, float] = {}

    def steer(
        self,
        view: View,
        restrictions: Restrictions,
        left_alone: Collection[str],
        astray: Collection[str],
        now_s: float,
    ) -> tuple[dict[str, Values], dict[str, str]]:
        """The setpoints by device, and for the devices without any, the column that is missing."""
        held_kw = restrictions.held_kw
        self._last_given_kw |= view.given_kw
        row = self._row(view, restrictions, left_alone, astray, now_s)
        wanted: dict[str, Values] = {}
        lacking: dict[str, str] = {}
        for name, device in self._site.devices.items():
            situation = view.situations[name]
            is_out = device.dial is None and name in held_kw
            waits = is_out or device.must_wait(name, situation.state, row, situation.now)
            try:
                wanted[name] = device.safe_state() if waits else device.setpoints(name, row)
            except KeyError as error:
                lacking[name] = error.args[0]
        return wanted, lacking

    def _row(
        self,
        view: View,
        restrictions: Restrictions,
        left_alone: Collection[str],
        astray: Collection[str],
        now_s: float,
    ) -> Values:
        """The plan's row as it is to be acted out."""
        site, row = self._site, dict(view.planned)
        held_kw, levers = restrictions.held_kw, dict(view.levers)
        for name in restrictions.capped_kw.keys() & levers.keys():
            levers[name] = capped(levers[name], restrictions.capped_kw[name])
        levers = {
            name: self._restricted(name, lever, held_kw.get(name), name in left_alone)
            for name, lever in levers.items()
        }
        levers |= self._hidden_demands(view)
        if site.control.balance or not view.planned or view.is_off_grid:
            pricing: Pricing = ByPlan(site, row, view.pinned) if view.planned else self._rule
            unexplained = unexplained_kw(site, self._areas, view.levers, row, self.asked_kw)
            lagging_kw = {
                name: (kw, self.asked_kw.get(name, 0.0))
                for name, kw in view.given_kw.items()
                if name in astray and name not in left_alone and site.devices[name].dial
            }
            task = Task(view, levers, unexplained, pricing, lagging_kw)
            self.asked_kw = self.balancer.balance(task, now_s)
        else:
            self.balancer.shedding.restore_all()
            self.asked_kw = {
                name: each.start_kw if each.switch is None or each.switch.is_on else 0.0
                for name, each in levers.items()
            }
        unknown = self._unknown(view)
        for name, kw in self.asked_kw.items():
            if name not in unknown:
                row |= levers[name].columns(kw)
        for name, kw in held_kw.items():
            dial = site.devices[name].dial
            is_lower = name in levers and self.asked_kw[name] < levers[name].most_kw - IDLE_KW
            if dial and (name not in levers or (dial.is_limit and not is_lower)):
                row |= dial.columns(name, kw)
        return row | {f"{name}.{IS_SHED}": 1.0 for name in self.balancer.shedding.shed_kw}

    def _hidden_demands(self, view: View) -> dict[str, Lever]:
        """Short of supply, a load may want more than it shows: as planned, or as it last drew."""
        hidden = {}
        for name, lever in view.levers.items():
            if name in view.starved_demands:
                wanted_kw = lever.planned_kw if view.planned else self._drawn_kw.get(name, 0.0)
                hidden[name] = fixed(lever, max(lever.start_kw, wanted_kw))
            elif lever.role == "demand":
                self._drawn_kw[name] = lever.start_kw
        return hidden

    def _unknown(self, view: View) -> set[str]:
        """The devices that the plan was not made for, as after a reload."""
        return {
            name
            for name, device in self._site.devices.items()
            if view.planned and device.dial and f"{name}.{device.dial.up}" not in view.planned
        }

    def _restricted(self, name: str, lever: Lever, held_kw: float | None, is_alone: bool) -> Lever:
        dial = self._site.devices[name].dial
        if dial is None:
            return lever
        if is_alone:
            return fixed(lever, self._last_given_kw.get(name, self.asked_kw.get(name, 0.0)))
        if held_kw is None:
            return lever
        if dial.is_limit:
            return replace(lever, most_kw=min(lever.most_kw, held_kw))
        must_rest = lever.switch and lever.switch.is_locked and not lever.switch.is_on
        return fixed(lever, lever.reach_kw(0.0 if must_rest else held_kw))
