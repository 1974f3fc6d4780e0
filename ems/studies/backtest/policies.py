"""The ways of running a site that a backtest compares."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import time, timedelta

from ems.control.capability.flexibilities import fixed
from ems.control.capability.plant_state import PlantState
from ems.control.dispatch.rules import ByRule
from ems.devices.interface.control import Flexibility
from ems.devices.interface.device import Device
from ems.devices.parts.storage import Storage
from ems.devices.parts.unit import Unit
from ems.errors import InputError, Problem
from ems.site.schema import Site
from ems.studies.backtest.price_rule.pricing import PriceRule
from ems.studies.backtest.replay_data import History

_ON_THERMOSTATS = ("boiler", "converter", "heat_pump", "thermal_store")


class _WithIdleStorage(ByRule):
    def shaped(
        self, plant: PlantState, flexibilities: Mapping[str, Flexibility]
    ) -> dict[str, Flexibility]:
        return {n: fixed(f, 0.0) if f.role == "store" else f for n, f in flexibilities.items()}


def _heat_led(history: History) -> ByRule:
    return ByRule(history.site, "heat-led")


def _electric_led(history: History) -> ByRule:
    return ByRule(history.site, "electric-led")


def _no_storage(history: History) -> ByRule:
    return _WithIdleStorage(history.site, "heat-led")


@dataclass(frozen=True)
class Policy:
    name: str
    meaning: str
    plans: bool = False
    plans_daily: bool = False
    """At midnight, in place of the site's schedule."""
    foresees: bool = False
    balances: bool = True
    """Without that, a plan is sent as it is, and kept whatever happens."""
    rule: Callable[[History], ByRule] = _heat_led
    """What runs the site while there is no plan."""

    def site_for(self, history: History) -> Site:
        site = history.site
        # At this cycle, an error within the deadband would stand for a whole step.
        control = {"cycle": history.cycle, "balance": site.control.balance, "deadband": 0.0}
        planning: dict[str, object] = {} if self.plans else {"objective": "cost"}
        schedule: dict[str, object] = {}
        if self.plans_daily:
            schedule = {"day_ahead_at": time(), "replan_every": timedelta(days=1000)}
        if not self.balances:
            control["balance"], planning["method"] = False, "paper"
        tables = {"control": control, "planning": planning, "schedule": schedule}
        changed = {key: getattr(site, key).model_copy(update=new) for key, new in tables.items()}
        changed["simulation"] = site.simulation.model_copy(update={"ideal": True})
        if not self.balances:
            changed["devices"] = {n: _with_thermostat(each) for n, each in site.devices.items()}
        return site.model_copy(update={**changed, "playback": None})

    def as_run_on(self, site: Site) -> Policy:
        """Rules that differ only in what the site lacks are one and the same run."""
        devices = site.devices.values()
        has_engines = any(isinstance(each, Unit) and each.output == "power" for each in devices)
        has_storage = any(isinstance(each, Storage) for each in devices)
        is_plain = self in (SELF_CONSUMPTION, HEAT_LED) or (
            (self == NO_STORAGE and not has_storage) or (self == ELECTRIC_LED and not has_engines)
        )
        return self if not is_plain else HEAT_LED if has_engines else SELF_CONSUMPTION


def _with_thermostat(device: Device) -> Device:
    """A plant that only gets a schedule must leave its heat to thermostats, or go cold."""
    if device.kind not in _ON_THERMOSTATS:
        return device
    simulation = {"backup_thermostat": True} | device.simulation
    return device.model_copy(update={"simulation": simulation})


EMS = Policy("ems", "The daemon: own forecasts, replanning and real-time balancing", plans=True)
PERFECT = Policy(
    "perfect",
    "The daemon if it knew today and tomorrow exactly: a yardstick, not an option",
    plans=True,
    plans_daily=True,
    foresees=True,
)
PAPER = Policy(
    "paper",
    "The paper's method: one plan each midnight from the same forecasts, sent as it is",
    plans=True,
    plans_daily=True,
    balances=False,
)
HEAT_LED = Policy("heat-led", "No plan: the engines follow the heat load")
ELECTRIC_LED = Policy(
    "electric-led", "No plan: the engines follow the electric load", rule=_electric_led
)
NO_STORAGE = Policy("no-storage", "No plan: batteries and tanks stand idle", rule=_no_storage)
SELF_CONSUMPTION = Policy(
    "self-consumption", "No plan: storage takes any surplus, and gives it back before the grid"
)
PRICE_RULE = Policy(
    "price-rule",
    "No plan: engines and storage go by the present price, and storage shaves peaks",
    rule=PriceRule,
)
BASELINES = (HEAT_LED, ELECTRIC_LED, NO_STORAGE, SELF_CONSUMPTION, PRICE_RULE)
POLICIES = (EMS, PERFECT, PAPER, *BASELINES)


def chosen(names: Collection[str]) -> list[Policy]:
    """Those that `--policy` names, or without it all."""
    known = [each.name for each in POLICIES]
    for name in names:
        if name not in known:
            cause = f"there is no policy '{name}': choose from {', '.join(known)}"
            raise InputError(Problem(cause, place="--policy"))
    return [each for each in POLICIES if each.name in names or not names]
