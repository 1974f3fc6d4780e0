"""The one way to a device: every value that is written has passed here."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from ems.devices.interface.device import Device
from ems.devices.interface.terms import Values

_SAME_SHARE = 0.01  # of a setpoint's range: more than a register's rounding


@dataclass(frozen=True)
class LimitedSetpoints:
    values: dict[str, float]
    """By point name."""
    refused: dict[str, str]
    """Why a device gets its safe state in place of what was asked of it."""


class SetpointLimiter:
    """Lets through only what is finite, within the limits and the ramps, and from fresh data."""

    def __init__(
        self,
        devices: Mapping[str, Device],
        writable: Collection[str],
        safe_state: Callable[[str], Values] | None = None,
        *,
        is_obeyed: bool = True,
    ) -> None:
        self._devices, self._writable, self._is_obeyed = devices, writable, is_obeyed
        self.safe_state = safe_state or (lambda name: devices[name].safe_setpoints())
        self._limits = {name: device.setpoint_limits() for name, device in devices.items()}
        self._sent: dict[str, Values] = {}

    def is_safe(self, name: str, measured: Values) -> bool:
        """Whether it is known to have its safe state."""
        commanded = self.commanded(name, measured)
        return all(
            measured and self._is_same(name, quantity, commanded.get(quantity, math.inf), value)
            for quantity, value in self.safe_state(name).items()
            if f"{name}.{quantity}" in self._writable
        )

    def is_ours(self, name: str, measured: Values) -> bool:
        """Whether it has the setpoints that it was last sent."""
        sent = self._sent.get(name, {})
        return bool(sent) and sent.items() <= self.commanded(name, measured).items()

    def commanded(self, name: str, measured: Values) -> Values:
        """The setpoints that a device has: those last sent, unless it shows others."""
        commanded = dict(self._sent.get(name, {}))
        for quantity in self._limits[name].keys() & measured.keys():
            shown, sent = measured[quantity], commanded.get(quantity)
            if sent is None or (self._is_obeyed and not self._is_same(name, quantity, shown, sent)):
                commanded[quantity] = shown
        return commanded

    def check(
        self,
        wanted: Mapping[str, Values],
        measured: Mapping[str, Values],
        seconds: float,
        *,
        going_safe: Collection[str] = (),
        stale: Collection[str] = (),
    ) -> LimitedSetpoints:
        """A safe state needs no data and waits for no ramp. A `stale` device gets nothing else."""
        values: dict[str, float] = {}
        refused: dict[str, str] = {}
        for name, setpoints in wanted.items():
            device = self._devices[name]
            if name in stale and name not in going_safe:
                continue
            try:
                allowed = self._within_limits(name, setpoints)
                if name not in going_safe and allowed:
                    before = self.commanded(name, measured.get(name, {}))
                    allowed = self._within_limits(
                        name, device.ramp_limited(before, allowed, seconds)
                    )
            except ValueError as error:
                refused[name] = str(error)
                allowed = self._within_limits(name, self.safe_state(name))
            allowed = {q: value for q, value in allowed.items() if f"{name}.{q}" in self._writable}
            self._sent[name] = {**self._sent.get(name, {}), **allowed}
            values |= {f"{name}.{quantity}": value for quantity, value in allowed.items()}
        return LimitedSetpoints(values, refused)

    def _is_same(self, name: str, quantity: str, one: float, other: float) -> bool:
        minimum, maximum = self._limits[name][quantity]
        return abs(one - other) <= _SAME_SHARE * (maximum - minimum)

    def _within_limits(self, name: str, wanted: Values) -> Values:
        allowed = {}
        for quantity, value in wanted.items():
            if not math.isfinite(value):
                raise ValueError(f"{quantity} would be {value}")
            minimum, maximum = self._limits[name][quantity]
            allowed[quantity] = float(min(max(value, minimum), maximum)) + 0.0  # never −0.0
        return allowed
