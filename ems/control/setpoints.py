"""What to write to the devices now."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ems.devices.base import Device, Values


@dataclass(frozen=True)
class Decision:
    values: dict[str, float]
    """By point name: finite, and within the device's limits."""
    refused: dict[str, str]
    """Why a device gets its safe state in place of what was asked of it."""


def decide(
    devices: Mapping[str, Device],
    writable: Collection[str],
    planned: Values | None = None,
    played: Values | None = None,
    held_safe: Collection[str] = (),
) -> Decision:
    """Follow a row of the plan and a row of a profile. Without a plan, every device goes safe."""
    values: dict[str, float] = {}
    refused: dict[str, str] = {}
    for name, device in devices.items():
        try:
            wanted = _wanted(name, device, None if name in held_safe else planned, played)
            allowed = _within_limits(device, wanted)
        except ValueError as error:
            refused[name] = str(error)
            allowed = _within_limits(device, device.safe_state())
        points = {f"{name}.{quantity}": value for quantity, value in allowed.items()}
        values |= {point: value for point, value in points.items() if point in writable}
    return Decision(values, refused)


def _wanted(name: str, device: Device, planned: Values | None, played: Values | None) -> Values:
    try:
        setpoints = device.safe_state() if planned is None else device.setpoints(name, planned)
    except KeyError as error:
        raise ValueError(f"the plan has no value for {error.args[0]}") from None
    return setpoints if played is None else {**setpoints, **device.playback(played)}


def _within_limits(device: Device, wanted: Values) -> Values:
    limits = device.setpoint_limits()
    allowed = {}
    for quantity, value in wanted.items():
        if not math.isfinite(value):
            raise ValueError(f"{quantity} would be {value}")
        least, most = limits[quantity]
        allowed[quantity] = float(min(max(value, least), most)) + 0.0  # never −0.0
    return allowed
