"""The ways of running a site that a backtest compares."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import time, timedelta

from ems.control.dispatch.rules import Rule
from ems.devices.interface.device import Device
from ems.errors import InputError, Problem
from ems.site.schema import Site

_LONGEST_CYCLE = timedelta(minutes=15)
_ON_THERMOSTATS = ("boiler", "converter", "heat_pump", "thermal_store")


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
    rule: Rule = "heat-led"
    """What runs the site while there is no plan."""

    def site_for(self, site: Site) -> Site:
        # At this cycle, an error within the deadband would stand for a whole step.
        control = {"cycle": cycle_of(site), "balance": site.control.balance, "deadband": 0.0}
        planning: dict[str, object] = {}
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


def _with_thermostat(device: Device) -> Device:
    """A plant that only gets a schedule must leave its heat to thermostats, or go cold."""
    if device.kind not in _ON_THERMOSTATS:
        return device
    simulation = {"backup_thermostat": True} | device.simulation
    return device.model_copy(update={"simulation": simulation})


def cycle_of(site: Site) -> timedelta:
    """The data holds still for a step, so a cycle a second would find nothing new."""
    return site.planning.step / math.ceil(site.planning.step / _LONGEST_CYCLE)


EMS = Policy("ems", "The daemon: own forecasts, replanning and real-time balancing", plans=True)
PERFECT = Policy(
    "perfect",
    "The daemon if it knew today and tomorrow exactly: a yardstick, not an option",
    plans=True,
    plans_daily=True,
    foresees=True,
)
POLICIES = (
    EMS,
    PERFECT,
    Policy(
        "paper",
        "The paper's method: one plan each midnight from the same forecasts, sent as it is",
        plans=True,
        plans_daily=True,
        balances=False,
    ),
    Policy("heat-led", "No plan: the engines follow the heat load", rule="heat-led"),
    Policy("electric-led", "No plan: the engines follow the electric load", rule="electric-led"),
)


def chosen(names: Collection[str]) -> list[Policy]:
    """Those that `--policy` names, or without it all."""
    known = [each.name for each in POLICIES]
    for name in names:
        if name not in known:
            cause = f"there is no policy '{name}': choose from {', '.join(known)}"
            raise InputError(Problem(cause, place="--policy"))
    return [each for each in POLICIES if each.name in names or not names]
