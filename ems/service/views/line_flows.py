"""The power in lines that have no meter for it, from what their buses leave over."""

from __future__ import annotations

import math

import numpy as np

from ems.devices.line import Line
from ems.service.views.flows import Flows
from ems.site.schema import Site

_MOST_UNEXPLAINED = 0.1  # of the supply: more than losses and meters' errors account for
_NOTICEABLE_KW = 0.5


def with_line_flows(site: Site, flows: Flows) -> Flows:
    """Losses are left out, and a mesh shares the power by impedance.

    The lines stay unknown if another flow at their ends is, or if those do not add up.
    """
    lines = {
        name: each
        for name, each in site.devices.items()
        if isinstance(each, Line) and None in flows[name].values()
    }
    buses = sorted({bus for each in lines.values() for bus in each.joins()})
    others = [own for name, own in flows.items() if name not in lines]
    given_kw = np.array([[own.get(bus, 0.0) for bus in buses] for own in others], dtype=float)
    if not given_kw.size or np.isnan(given_kw).any():
        return flows
    # The solution of least norm is then the one with the least sum of impedance × power².
    weights = np.array([_impedance(site, each) ** -0.5 for each in lines.values()])
    leaving = np.array(
        [[(bus == e.from_bus) - (bus == e.to_bus) for e in lines.values()] for bus in buses]
    )
    left_kw = given_kw.sum(axis=0)
    sent_kw = weights * np.linalg.lstsq(leaving * weights, left_kw)[0]
    unexplained_kw = np.abs(left_kw - leaving @ sent_kw).sum()
    if unexplained_kw > _MOST_UNEXPLAINED * given_kw.clip(min=0).sum() + _NOTICEABLE_KW:
        return flows
    return flows | {
        name: {line.from_bus: -kw, line.to_bus: kw}
        for (name, line), kw in zip(lines.items(), sent_kw.tolist(), strict=True)
    }


def _impedance(site: Site, line: Line) -> float:
    """Per unit of 1 MVA, so that a transformer compares with a cable."""
    voltage_kv = site.buses[line.to_bus].voltage_kv or 1.0
    return math.hypot(line.resistance_ohm, line.reactance_ohm) / voltage_kv**2
