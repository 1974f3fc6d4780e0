"""The power from each device into each bus, as measured and as planned."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from ems.control.capability.flexibilities import device_flexibilities
from ems.devices.interface.control import DeviceContext, Flexibility
from ems.devices.interface.device import Device
from ems.devices.interface.terms import Values
from ems.devices.kinds.line import Line
from ems.operations.views.layout import buses_of
from ems.site.schema import Site

Flows = dict[str, dict[str, float | None]]
"""kW into each bus, by device and then by bus. None where it is unknown."""


def by_device(site: Site, values: Values) -> dict[str, dict[str, float]]:
    """Group values named `device.quantity` by device."""
    grouped: dict[str, dict[str, float]] = {name: {} for name in site.devices}
    for name, value in values.items():
        device, _, quantity = name.partition(".")
        if device in grouped:
            grouped[device][quantity] = value
    return grouped


def measured_flows(
    site: Site, now: datetime, measured: Mapping[str, Values], series: Values
) -> Flows:
    """The measured flows. An unmetered one, such as an engine's heat, comes from its curve."""
    local, no_weights = now.astimezone(site.zone), (0.0, 0.0, 0.0)
    contexts = {
        name: DeviceContext(name, local, 1.0, {}, series, own, {}, {}, site.fuels, no_weights)
        for name, own in measured.items()
    }
    flexibilities = device_flexibilities(site, contexts)
    flows: Flows = {}
    for name, device in site.devices.items():
        known = _by_curve(flexibilities.get(name)) | _by_terminals(device, measured[name])
        if len(ends := device.joined_buses()) == 2 and ends[0] in known:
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


def _by_curve(flex: Flexibility | None) -> dict[str, float]:
    if flex is None or flex.measured_kw is None:
        return {}
    flows, _ = flex.effect(np.array([flex.measured_kw]))
    return {bus: float(kw[0]) for bus, kw in flows.items() if np.isfinite(kw[0])}


def _by_terminals(device: Device, values: Values) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for bus, quantity, sign in device.terminals():
        totals[bus] += sign * values.get(quantity, np.nan)
    return {bus: kw for bus, kw in totals.items() if np.isfinite(kw)}


_MAX_UNEXPLAINED = 0.1  # of the supply: more than losses and meters' errors account for
_NOTICEABLE_KW = 0.5


def with_line_flows(site: Site, flows: Flows) -> Flows:
    """Estimate unmetered line flows, without losses and with a mesh sharing power by impedance.

    The lines stay unknown if another flow at their ends is, or if those do not add up.
    """
    lines = {
        name: each
        for name, each in site.devices.items()
        if isinstance(each, Line) and None in flows[name].values()
    }
    buses = sorted({bus for each in lines.values() for bus in each.joined_buses()})
    others = [own for name, own in flows.items() if name not in lines]
    injected_kw = np.array([[own.get(bus, 0.0) for bus in buses] for own in others], dtype=float)
    if not injected_kw.size or np.isnan(injected_kw).any():
        return flows
    # The solution of least norm is then the one with the least sum of impedance × power².
    weights = np.array([_impedance(site, each) ** -0.5 for each in lines.values()])
    incidence = np.array(
        [[(bus == e.from_bus) - (bus == e.to_bus) for e in lines.values()] for bus in buses]
    )
    net_kw = injected_kw.sum(axis=0)
    sent_kw = weights * np.linalg.lstsq(incidence * weights, net_kw)[0]
    unexplained_kw = np.abs(net_kw - incidence @ sent_kw).sum()
    if unexplained_kw > _MAX_UNEXPLAINED * injected_kw.clip(min=0).sum() + _NOTICEABLE_KW:
        return flows
    return flows | {
        name: {line.from_bus: -kw, line.to_bus: kw}
        for (name, line), kw in zip(lines.items(), sent_kw.tolist(), strict=True)
    }


def _impedance(site: Site, line: Line) -> float:
    """The impedance per unit on 1 MVA, so that a transformer compares with a cable."""
    voltage_kv = site.buses[line.to_bus].voltage_kv or 1.0
    return math.hypot(line.resistance_ohm, line.reactance_ohm) / voltage_kv**2
