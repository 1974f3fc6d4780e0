"""The power that each device gives each bus, as measured and as planned."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from ems.control.levers import device_levers
from ems.devices.base import Device, Values
from ems.devices.lever import Lever, Situation
from ems.service.views.layout import buses_of
from ems.site.schema import Site

Flows = dict[str, dict[str, float | None]]
"""kW into each bus, by device and then by bus. None is not known."""


def by_device(site: Site, values: Values) -> dict[str, dict[str, float]]:
    """Values by `device.quantity`, sorted to their devices."""
    sorted_out: dict[str, dict[str, float]] = {name: {} for name in site.devices}
    for name, value in values.items():
        device, _, quantity = name.partition(".")
        if device in sorted_out:
            sorted_out[device][quantity] = value
    return sorted_out


def measured_flows(
    site: Site, now: datetime, measured: Mapping[str, Values], series: Values
) -> Flows:
    """A flow without a meter, such as an engine's heat, follows from the device's curve."""
    local, no_weights = now.astimezone(site.zone), (0.0, 0.0, 0.0)
    situations = {
        name: Situation(name, local, 1.0, {}, series, own, {}, {}, site.fuels, no_weights)
        for name, own in measured.items()
    }
    levers = device_levers(site, situations)
    flows: Flows = {}
    for name, device in site.devices.items():
        known = _by_curve(levers.get(name)) | _by_terminals(device, measured[name])
        if len(ends := device.joins()) == 2 and ends[0] in known:
            known.setdefault(ends[1], -known[ends[0]])
        flows[name] = {bus: known.get(bus) for bus in buses_of(device)}
    return flows


def planned_flows(site: Site, planned: Values) -> Flows:
    flows: Flows = {}
    for name, own in by_device(site, planned).items():
        device = site.devices[name]
        known = _by_terminals(device, own)
        if not device.terminals() and "power_kw" in own:
            known = dict.fromkeys(buses_of(device), own.get("shed_kw", 0.0) - own["power_kw"])
        flows[name] = {bus: known.get(bus) for bus in buses_of(device)}
    return flows


def _by_curve(lever: Lever | None) -> dict[str, float]:
    if lever is None or lever.measured_kw is None:
        return {}
    flows, _ = lever.effect(np.array([lever.measured_kw]))
    return {bus: float(kw[0]) for bus, kw in flows.items() if np.isfinite(kw[0])}


def _by_terminals(device: Device, values: Values) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for bus, quantity, sign in device.terminals():
        totals[bus] += sign * values.get(quantity, np.nan)
    return {bus: kw for bus, kw in totals.items() if np.isfinite(kw)}
