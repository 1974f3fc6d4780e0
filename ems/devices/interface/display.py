"""What the status, the console and `ems check` ask of a device."""

from __future__ import annotations

from ems.devices.interface.terms import IDLE_KW, Values


class DisplayHooks:
    """Optional."""

    def describe(self, measured: Values) -> str:
        """The device's condition in a few words, so that a reversed sign is seen."""
        return ""


def describe_flow(power_kw: float | None, positive: str, negative: str, none: str = "idle") -> str:
    if power_kw is None:
        return ""
    if abs(power_kw) < IDLE_KW:
        return none
    return f"{positive if power_kw > 0 else negative} {abs(power_kw):.1f} kW"
