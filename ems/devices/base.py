"""What every kind of device provides: settings, equations, points and a safe state.

Devices are pure: they take values and return values.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from ems.settings import NonNegative, Number, Positive, PositiveDuration, SettingError, Settings

if TYPE_CHECKING:
    import pandas as pd

    from ems.devices.lever import DeviceContext, Flexibility, OutputRange
    from ems.devices.scope import Scope

Values = Mapping[str, float]
"""One device's numbers by quantity: `power_kw`, not `chp1.power_kw`."""

IDLE_KW = 0.05
"""Below this, a planned or measured power counts as none."""

MAX_LAG_S = 90.0
"""How long after its command a switching may be measured, and still count as on time."""

Carrier = Literal["electricity", "heat", "cooling"]


class Location(Settings):
    """Where the site is, for the position of the sun."""

    latitude_deg: Number = Field(ge=-90, le=90)
    """North is positive."""
    longitude_deg: Number = Field(ge=-180, le=180)
    """East is positive."""
    altitude_m: Number = Field(0, ge=-500, le=9000)
    """Height above the sea."""


@dataclass(frozen=True)
class Quantity:
    """Something that a point list can name as `<device>.<quantity>`."""

    meaning: str
    role: Literal["measurement", "setpoint", "playback"] = "measurement"
    required: bool = False


HEARTBEAT = "heartbeat"
COMMON_QUANTITIES = {
    "fault": Quantity("Not 0 while it has tripped or cannot work"),
    "life_counter": Quantity("Any number that keeps changing while its values are live"),
    HEARTBEAT: Quantity("Changes between 0 and 1 while control is healthy", "setpoint"),
}


@dataclass(frozen=True)
class Reference:
    """A setting that names something else in the site file."""

    key: str
    section: Literal["buses", "fuels", "devices"]
    name: str
    must_be: str | None = None
    """A bus's carrier or a device's kind; several are joined by " or "."""


class Terminal(NamedTuple):
    """A column of the plan that flows into a bus (sign 1) or out of it (sign -1)."""

    bus: str
    quantity: str
    sign: Literal[1, -1] = 1


@dataclass(frozen=True)
class SeriesNeed:
    """A forecast series that a plan needs."""

    name: str
    unit: str
    lowest: float = -math.inf
    highest: float = math.inf
    alternative: tuple[SeriesNeed, ...] = ()
    """Weather series from which `Device.derive_series` can work it out instead."""


def needs(
    profile: float | str, unit: str, lowest: float = -math.inf, highest: float = math.inf
) -> list[SeriesNeed]:
    """The series behind a setting that is a number or a series' name."""
    return [SeriesNeed(profile, unit, lowest, highest)] if isinstance(profile, str) else []


class Device(Settings):
    """Settings that every kind of device has."""

    kind: str
    description: str = ""
    """Free text."""
    maintenance_cost_per_kwh: NonNegative = 0
    """On its electric power, or else on what it takes in, or else on what it gives."""
    investment: NonNegative = 0
    """What it cost. Plans carry it as an annuity at the site's `interest_rate`."""
    life_years: Positive = 20
    """The annuity's term."""
    responds_within: PositiveDuration | None = None
    """How long it may miss its setpoint. By default 15min for what is started, or else 2min."""
    simulation: dict[str, Any] = Field(default_factory=dict)
    """Settings that only this device's simulator reads: see [simulators](simulators.md)."""

    quantities: ClassVar[Mapping[str, Quantity]] = {}
    usual_response: ClassVar[timedelta] = timedelta(minutes=2)

    @model_validator(mode="after")
    def _check_maintenance(self) -> Self:
        if self.maintenance_cost_per_kwh and not self.has_throughput:
            raise SettingError("maintenance_cost_per_kwh", f"has no meaning for a {self.kind}")
        return self

    @property
    def has_throughput(self) -> bool:
        """Whether it has flows that are never negative, for maintenance to be paid on."""
        return bool(self.terminals())

    @property
    def all_quantities(self) -> Mapping[str, Quantity]:
        """Its kind's own, and those that any device may have."""
        return {**self.quantities, **COMMON_QUANTITIES}

    @property
    def output_range(self) -> OutputRange | None:
        return None

    def references(self) -> Sequence[Reference]:
        return ()

    def terminals(self) -> Sequence[Terminal]:
        """Its flows, other than a fixed demand. Maintenance is paid on the first one's bus."""
        return ()

    def series_needs(self) -> Sequence[SeriesNeed]:
        return ()

    def derive_series(
        self, weather: pd.DataFrame, step: timedelta, location: Location | None
    ) -> pd.Series[float]:
        """The series whose need has an `alternative`, from those alternative columns."""
        raise NotImplementedError

    def write_equations(self, scope: Scope) -> None:
        raise NotImplementedError

    def on_network(self, scope: Scope) -> None:
        """Its part in an AC network, stated after `write_equations` if a bus of its is in one."""

    @property
    def keeps_state(self) -> bool:
        """Whether a plan depends on what `track` makes of its measurements."""
        return type(self).track is not Device.track

    def track(self, state: Values, measured: Values, now: datetime) -> Values:
        """What the planner must know of the device, updated with its good measurements.

        `now` is in the site's time zone. The state starts empty and is kept across restarts.
        """
        return state

    def observed(self, measured: Values) -> Values:
        """What its measurements say of its forecast series, by their names."""
        return {}

    def plan_deviation(self, name: str, state: Values, planned: Values, step: timedelta) -> float:
        """How far its state is from the plan's, as a share of its range."""
        return 0.0

    def flexibility(self, context: DeviceContext) -> Flexibility | None:
        """Its part in balancing. Without one, it is taken to do as planned."""
        return None

    def joined_buses(self) -> Sequence[str]:
        """Buses that it makes balance as one."""
        return ()

    def pinned_devices(self) -> Sequence[str]:
        """Devices that it holds at their planned output."""
        return ()

    def ramp_limited(self, before: Values, wanted: Values, seconds: float) -> Values:
        """As much of a change of setpoints as its ramps allow in that time."""
        return wanted

    def setpoints(self, name: str, planned: Values) -> Values:
        """What to write for one row of the plan, whose keys are the plan's columns."""
        return {}

    def playback(self, series: Values) -> Values:
        """What to write so that lab equipment acts out one row of a profile."""
        return {}

    def is_blocked(self, name: str, state: Values, planned: Values, now: datetime) -> bool:
        """Whether it has to stay in its safe state for now, whatever an older plan says."""
        return False

    def safe_state(self) -> Values:
        """What to write when there is no plan to follow."""
        return {}

    def safe_state_under(self, held_kw: float | None, cut_off: Collection[str]) -> Values:
        """The safe state, less what would undo an operator's hold or reconnect these grids."""
        return self.safe_state()

    def setpoint_limits(self) -> Mapping[str, tuple[float, float]]:
        """The least and the most that may be written to each setpoint and playback quantity."""
        return {}

    def needed_points(self) -> Mapping[str, str]:
        """Optional quantities that its settings make necessary, each with the end of a sentence."""
        return {}

    def describe(self, measured: Values) -> str:
        """The device's condition in a few words, so that a reversed sign is seen."""
        return ""


def describe_flow(power_kw: float | None, positive: str, negative: str, none: str = "idle") -> str:
    if power_kw is None:
        return ""
    if abs(power_kw) < IDLE_KW:
        return none
    return f"{positive if power_kw > 0 else negative} {abs(power_kw):.1f} kW"
