"""What a site consists of, as a diagram and a form need it."""

from __future__ import annotations

from typing import Any

from ems.devices.base import Device
from ems.devices.grid import Grid
from ems.devices.renewable import Renewable
from ems.devices.store import Store
from ems.devices.unit import Unit
from ems.site.schema import Site


def layout(site: Site, written: Site) -> dict[str, Any]:
    """`site` is the case in force. Only `written` knows the other strategies."""
    return {
        "name": site.name,
        "description": site.description,
        "timezone": site.timezone,
        "currency": site.currency,
        "strategy": site.planning.strategy,
        "strategies": {name: each.description for name, each in written.strategies.items()},
        "buses": {
            name: {"carrier": bus.carrier, "dump": bus.dump} for name, bus in site.buses.items()
        },
        "devices": {name: _device(device) for name, device in site.devices.items()},
    }


def buses_of(device: Device) -> list[str]:
    named = [each.bus for each in device.terminals()]
    named += [each.name for each in device.references() if each.section == "buses"]
    return list(dict.fromkeys(named))


def _device(device: Device) -> dict[str, Any]:
    dial = device.dial
    return {
        "kind": device.kind,
        "description": device.description,
        "role": _role(device),
        "buses": buses_of(device),
        "capacity_kwh": device.full_kwh if isinstance(device, Store) else None,
        "override": dial
        and {
            "least_kw": dial.least_kw,
            "most_kw": dial.most_kw,
            "positive": dial.up,
            "negative": dial.down,
            "is_limit": dial.is_limit,
        },
    }


def _role(device: Device) -> str:
    for kind, role in ((Grid, "exchange"), (Store, "store"), (Renewable, "renewable")):
        if isinstance(device, kind):
            return role
    if isinstance(device, Unit) or device.dial:
        return "unit"
    return {0: "other", 1: "demand"}.get(len(buses_of(device)), "link")
