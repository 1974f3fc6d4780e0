"""What the point list and the drivers ask of a device."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal


@dataclass(frozen=True)
class Quantity:
    """Something that a point list can name as `<device>.<quantity>`."""

    meaning: str
    role: Literal["measurement", "setpoint", "playback"] = "measurement"
    required: bool = False
    is_live_limit: bool = False
    """Control keeps its last good value while it cannot be read."""


HEARTBEAT = "heartbeat"
LOCAL_CONTROL = "local_control"
_READ_BACK_TOLERANCE = 0.1  # of a setpoint's range


COMMON_QUANTITIES = {
    "fault": Quantity("Not 0 while it has tripped or cannot work"),
    "life_counter": Quantity("Any number that keeps changing while its values are live"),
    HEARTBEAT: Quantity("Changes between 0 and 1 while control is healthy", "setpoint"),
    LOCAL_CONTROL: Quantity("1 hands it to its own control, and 0 takes it back", "setpoint"),
}


class PointHooks:
    """A kind with points needs `quantities`, and one with setpoints `setpoint_limits`."""

    quantities: ClassVar[Mapping[str, Quantity]] = {}

    def setpoint_limits(self) -> Mapping[str, tuple[float, float]]:
        """The minimum and maximum that may be written to each setpoint and playback quantity."""
        return {}

    # Optional.

    def needed_points(self) -> Mapping[str, str]:
        """Optional quantities that its settings make necessary, each with the end of a sentence."""
        return {}

    def is_plausible_read_back(self, quantity: str, value: float) -> bool:
        """False for a setpoint far outside its limits, such as a register's "no value" code."""
        minimum, maximum = self.setpoint_limits().get(quantity, (value, value))
        tolerance = _READ_BACK_TOLERANCE * (maximum - minimum)
        return minimum - tolerance <= value <= maximum + tolerance

    @property
    def all_quantities(self) -> Mapping[str, Quantity]:
        """Its kind's own, and those that any device may have."""
        return {**self.quantities, **COMMON_QUANTITIES}
