"""A device's own controller: it takes the setpoints, and watches the heartbeat."""

from __future__ import annotations

from copy import copy
from datetime import datetime, timedelta

from simulators.devices.base import Choice, Setpoint, Simulator

_LIFE_COUNTER_SPAN = 65536


class LocalController:
    def __init__(self, device: Simulator, heartbeat_timeout: timedelta) -> None:
        self._device = device
        self._timeout = heartbeat_timeout
        self._heartbeat = Choice(0.0, 0.0, _LIFE_COUNTER_SPAN - 1)
        self._unheeded: dict[str, Setpoint] = {}
        self.goes_safe_at: datetime | None = None
        """None before the first heartbeat, and while it is in its safe state."""

    def write(self, quantity: str, value: float, now: datetime) -> None:
        if quantity == "heartbeat":
            before = self._heartbeat.value, self._heartbeat.was_written
            self._heartbeat.write(value)
            if before != (self._heartbeat.value, self._heartbeat.was_written):
                self.goes_safe_at = now + self._timeout
            return
        self._registers[quantity].write(value)
        # It obeys a master that has lost its heartbeat, but only for one more time-out.
        if self._heartbeat.was_written and self.goes_safe_at is None:
            self.goes_safe_at = now + self._timeout

    def go_safe(self) -> None:
        self.goes_safe_at = None
        for setpoint in self._registers.values():
            if setpoint.safe is not None:
                setpoint.value = setpoint.safe

    def notice_defects(self) -> None:
        """A stuck device's registers take what is written, and it acts on none of it."""
        setpoints = self._device.setpoints
        if "stuck" not in self._device.defects.kinds:
            for quantity, register in self._unheeded.items():
                # A playback setpoint that nobody wrote must go on following its series.
                is_ordered = register.was_written or register.safe is not None
                if is_ordered and register.value != setpoints[quantity].value:
                    setpoints[quantity].write(register.value)
            self._unheeded = {}
        elif not self._unheeded:
            self._unheeded = {quantity: copy(each) for quantity, each in setpoints.items()}

    def written(self, quantity: str) -> float | None:
        """What a register holds, if that needs no look at the plant."""
        register = self._heartbeat if quantity == "heartbeat" else self._registers.get(quantity)
        return register.value if register and register.was_written else None

    def readings(self, now: datetime) -> dict[str, float]:
        return {
            **self._device.measurements(),
            **{quantity: each.value for quantity, each in self._registers.items()},
            "fault": float(self._device.defects.is_flagged),
            "life_counter": float(int(now.timestamp()) % _LIFE_COUNTER_SPAN),
            "heartbeat": self._heartbeat.value,
        }

    @property
    def _registers(self) -> dict[str, Setpoint]:
        return self._unheeded or self._device.setpoints
