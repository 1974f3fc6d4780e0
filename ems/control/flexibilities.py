"""Every lever of a site in one cycle, and the power that they do not account for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ems.control.areas import Areas
from ems.devices.base import Device, Values
from ems.devices.lever import Effect, Lever, Role, Situation
from ems.model.arrays import Floats
from ems.site.schema import Site

_UNLIMITED_KW = 1e7


def objective_weights(site: Site) -> tuple[float, float, float]:
    return {
        "cost": (1.0, site.emission_price_per_t / 1000, 0.0),
        "emissions": (0.0, 1.0, 0.0),
        "primary-energy": (0.0, 0.0, 1.0),
    }[site.planning.objective]


def device_levers(site: Site, situations: Mapping[str, Situation]) -> dict[str, Lever]:
    """Demands come first, because other devices may ask about them."""
    levers: dict[str, Lever] = {}
    demands_kw: dict[str, float] = defaultdict(float)
    for name, device in sorted(site.devices.items(), key=lambda each: each[1].dial is not None):
        situation = situations[name]._replace(demands_kw=demands_kw)
        if lever := device.lever(situation):
            levers[name] = _with_maintenance(lever, device, situation)
            if lever.role == "demand":
                [bus] = lever.effect(np.zeros(1))[0]
                demands_kw[bus] += lever.start_kw
    return levers


def _with_maintenance(lever: Lever, device: Device, situation: Situation) -> Lever:
    if not (price := situation.worth(device.maintenance_cost_per_kwh)):
        return lever
    bus = device.terminals()[0].bus

    def effect(kw: Floats) -> tuple[Mapping[str, Floats], Floats]:
        flows, cost = lever.effect(kw)
        return flows, cost + price * np.abs(flows[bus])

    return replace(lever, effect=effect)


def bus_levers(site: Site, planned: Values, *, is_off_grid: bool) -> dict[str, Lever]:
    """What a bus may throw away or go without. Nothing is written for these."""
    levers, money = {}, objective_weights(site)[0]
    for name, bus in site.buses.items():
        spill_price = bus.islanded_surplus_price if is_off_grid else None
        if bus.dump or spill_price is not None:
            kw = planned.get(f"{name}.dumped_kw", 0.0) + planned.get(f"{name}.spilled_kw", 0.0)
            levers[f"{name}.dump"] = _outlet(
                "dump", kw, _linear(name, -1, money * (spill_price or 0))
            )
        if is_off_grid and money and bus.islanded_shortage_price is not None:
            kw = planned.get(f"{name}.shed_kw", 0.0)
            price = bus.islanded_shortage_price + bus.revenue_per_kwh
            levers[f"{name}.shortage"] = _outlet("shortage", kw, _linear(name, 1, price))
    return levers


def _outlet(role: Role, planned_kw: float, effect: Effect) -> Lever:
    return Lever(role, planned_kw, None, 0.0, _UNLIMITED_KW, effect)


def _linear(bus: str, sign: int, price: float) -> Effect:
    return lambda kw: ({bus: sign * kw}, price * kw)


def unexplained_kw(
    site: Site, areas: Areas, levers: Mapping[str, Lever], planned: Values, asked_kw: Values
) -> dict[str, float]:
    """What flows into each area besides the levers' flows.

    Where a meter closes the balance, that is measured: losses, heaters and unmetered loads. It
    does not depend on the setpoints, so control does not chase its own moves.
    """
    unexplained = dict.fromkeys(areas.names, 0.0)
    for name in site.devices.keys() - levers.keys():
        for bus, quantity, sign in site.devices[name].terminals():
            unexplained[areas.of_bus[bus]] += sign * planned.get(f"{name}.{quantity}", 0.0)
    metered = {
        areas.of_bus[lever.closes]
        for lever in levers.values()
        if lever.closes and lever.measured_kw is not None and not site.buses[lever.closes].dump
    }
    unexplained |= dict.fromkeys(metered, 0.0)
    for name, lever in levers.items():
        if touched := metered & areas.of_device[name]:
            flows = areas.flows_kw(lever, _present_kw(lever, asked_kw.get(name)))
            for area in touched:
                unexplained[area] -= flows[area]
    return unexplained


def _present_kw(lever: Lever, asked_kw: float | None) -> float:
    if lever.measured_kw is not None:
        return lever.measured_kw
    return lever.start_kw if asked_kw is None else asked_kw


def fixed(lever: Lever, kw: float) -> Lever:
    return replace(lever, planned_kw=kw, least_kw=kw, most_kw=kw, switch=None, ceiling_kw=None)


def capped(lever: Lever, kw: float) -> Lever:
    most_kw = min(lever.most_kw, lever.reach_kw(kw))
    return replace(lever, least_kw=min(lever.least_kw, most_kw), most_kw=most_kw, ceiling_kw=kw)
