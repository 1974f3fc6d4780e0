"""From a plan's row or a rule, and the measurements, to each device's setpoints."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ems.control.areas import Areas
from ems.control.balancer import Balancer, Task
from ems.control.flexibilities import capped, fixed, unexplained_kw
from ems.control.plant_state import PlantState
from ems.control.pricing import ByPlan, ByRule, Rule
from ems.control.program import Pricing
from ems.control.restrictions import Restrictions
from ems.devices.interface.control import Flexibility
from ems.devices.interface.terms import IDLE_KW, Values
from ems.devices.kinds.load import IS_SHED
from ems.site.schema import Site


class Dispatcher:
    def __init__(self, site: Site, areas: Areas, rule: Rule) -> None:
        self._site, self._areas, self._rule = site, areas, ByRule(site, rule)
        self.balancer = Balancer(site, areas)
        self.asked_kw: dict[str, float] = {}
        """Each lever's output as it was last asked for."""
        self._drawn_kw: dict[str, float] = {}
        self._last_given_kw: dict[str, float] = {}

    def dispatch_setpoints(
        self,
        plant: PlantState,
        restrictions: Restrictions,
        left_alone: Collection[str],
        astray: Collection[str],
        now_s: float,
    ) -> tuple[dict[str, Values], dict[str, str]]:
        """The setpoints by device, and for the devices without any, the column that is missing."""
        held_kw = restrictions.held_kw
        self._last_given_kw |= plant.given_kw
        row = self._row(plant, restrictions, left_alone, astray, now_s)
        wanted: dict[str, Values] = {}
        lacking: dict[str, str] = {}
        for name, device in self._site.devices.items():
            context = plant.contexts[name]
            is_out = device.output_range is None and name in held_kw
            waits = is_out or device.is_blocked(name, context.state, row, context.now)
            try:
                wanted[name] = device.safe_setpoints() if waits else device.setpoints(name, row)
            except KeyError as error:
                lacking[name] = error.args[0]
        return wanted, lacking

    def _row(
        self,
        plant: PlantState,
        restrictions: Restrictions,
        left_alone: Collection[str],
        astray: Collection[str],
        now_s: float,
    ) -> Values:
        """The plan's row as it is to be acted out."""
        site, row = self._site, dict(plant.planned)
        held_kw, flexibilities = restrictions.held_kw, dict(plant.flexibilities)
        for name in restrictions.capped_kw.keys() & flexibilities.keys():
            flexibilities[name] = capped(flexibilities[name], restrictions.capped_kw[name])
        flexibilities = {
            name: self._restricted(name, flex, held_kw.get(name), name in left_alone)
            for name, flex in flexibilities.items()
        }
        flexibilities |= self._hidden_demands(plant)
        if site.control.balance or not plant.planned or plant.is_off_grid:
            pricing: Pricing = ByPlan(site, row, plant.pinned) if plant.planned else self._rule
            unexplained = unexplained_kw(site, self._areas, plant.flexibilities, row, self.asked_kw)
            lagging_kw = {
                name: (kw, self.asked_kw.get(name, 0.0))
                for name, kw in plant.given_kw.items()
                if name in astray and name not in left_alone and site.devices[name].output_range
            }
            task = Task(plant, flexibilities, unexplained, pricing, lagging_kw)
            self.asked_kw = self.balancer.balance(task, now_s)
        else:
            self.balancer.shedding.restore_all()
            self.asked_kw = {
                name: each.start_kw if each.switch is None or each.switch.is_on else 0.0
                for name, each in flexibilities.items()
            }
        unknown = self._unknown(plant)
        for name, kw in self.asked_kw.items():
            if name not in unknown:
                row |= flexibilities[name].columns(kw)
        for name, kw in held_kw.items():
            output_range = site.devices[name].output_range
            is_lower = (
                name in flexibilities and self.asked_kw[name] < flexibilities[name].max_kw - IDLE_KW
            )
            if output_range and (
                name not in flexibilities or (output_range.is_limit and not is_lower)
            ):
                row |= output_range.columns(name, kw)
        return row | {f"{name}.{IS_SHED}": 1.0 for name in self.balancer.shedding.shed_kw}

    def _hidden_demands(self, plant: PlantState) -> dict[str, Flexibility]:
        """Short of supply, a load may want more than it shows: as planned, or as it last drew."""
        hidden = {}
        for name, flex in plant.flexibilities.items():
            if name in plant.starved_demands:
                wanted_kw = flex.planned_kw if plant.planned else self._drawn_kw.get(name, 0.0)
                hidden[name] = fixed(flex, max(flex.start_kw, wanted_kw))
            elif flex.role == "demand":
                self._drawn_kw[name] = flex.start_kw
        return hidden

    def _unknown(self, plant: PlantState) -> set[str]:
        """The devices that the plan was not made for, as after a reload."""
        return {
            name
            for name, device in self._site.devices.items()
            if plant.planned
            and device.output_range
            and f"{name}.{device.output_range.up}" not in plant.planned
        }

    def _restricted(
        self, name: str, flex: Flexibility, held_kw: float | None, is_alone: bool
    ) -> Flexibility:
        output_range = self._site.devices[name].output_range
        if output_range is None:
            return flex
        if is_alone:
            return fixed(flex, self._last_given_kw.get(name, self.asked_kw.get(name, 0.0)))
        if held_kw is None:
            return flex
        if output_range.is_limit:
            return replace(flex, max_kw=min(flex.max_kw, held_kw))
        must_rest = flex.switch and flex.switch.is_locked and not flex.switch.is_on
        return fixed(flex, flex.reach_kw(0.0 if must_rest else held_kw))
