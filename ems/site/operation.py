"""The site file's tables about running the site, as opposed to what it consists of."""

from __future__ import annotations

from datetime import time, timedelta
from typing import Literal

from pydantic import Field, field_validator

from ems.settings import (
    Duration,
    Fraction,
    NonNegative,
    Positive,
    PositiveDuration,
    Settings,
    SitePath,
)

Method = Literal["global", "paper"]
Objective = Literal["cost", "primary-energy", "emissions"]


class PlanningSettings(Settings):
    """How plans are made."""

    step: PositiveDuration = timedelta(minutes=15)
    """Length of a step: whole minutes that divide an hour."""
    strategy: str | None = None
    """The name under `[strategies]` that applies unless another is asked for."""
    objective: Objective = "cost"
    """What plans minimise. Among equally good plans, the cheaper is taken."""
    method: Method = "global"
    """`global` proves how near the cheapest its plan is; `paper` stops at a local optimum."""
    gap: Fraction = 0.001
    """Stop once the plan is proven to be within this share of the cheapest."""
    time_limit: PositiveDuration = timedelta(seconds=60)
    """After this long, the best plan so far is taken."""

    @field_validator("step")
    @classmethod
    def _divides_an_hour(cls, step: timedelta) -> timedelta:
        if step % timedelta(minutes=1) or timedelta(hours=1) % step:
            raise ValueError("must be whole minutes that divide an hour, such as 15min or 20min")
        return step


class ScheduleSettings(Settings):
    """When the daemon plans, besides at start-up and on request."""

    day_ahead_at: time = time(14, 0)
    """Local time of the daily plan. From then on, plans reach to the end of tomorrow."""
    replan_every: PositiveDuration = timedelta(hours=1)
    """Interval of the plans in between."""
    retry_after: PositiveDuration = timedelta(minutes=1)
    """Wait after a plan could not be made."""

    @field_validator("day_ahead_at", mode="before")
    @classmethod
    def _is_a_local_time(cls, value: object) -> time:
        try:
            parsed = time.fromisoformat(str(value).zfill(5))
        except ValueError:
            parsed = None
        if parsed is None or parsed.tzinfo or ":" not in str(value):
            raise ValueError(f"'{value}' is not a local time of day such as \"14:00\"")
        return parsed


class ControlSettings(Settings):
    """The daemon's cycle of reading and writing."""

    cycle: PositiveDuration = timedelta(seconds=1)
    """How often every point is read."""
    rewrite_every: PositiveDuration = timedelta(minutes=5)
    """An unchanged setpoint is written again after this long."""
    heartbeat_every: PositiveDuration = timedelta(seconds=5)
    """How often each `heartbeat` point changes. Give the devices a time-out of six times this."""
    balance: bool = True
    """Share out the difference between forecast and measurement. Off, the plan is sent as it is."""
    smoothing: Duration = timedelta(seconds=5)
    """The time constant with which measured powers are averaged for that."""
    deadband: Fraction = 0.005
    """A correction that changes by less than this share of a device's rating is not made."""
    replan_on_drift: Positive = 0.2
    """Replan once a forecast is off by this share of the peak demand, or a store by half of it."""
    island_reserve: Fraction = 0.1
    """What an island keeps spare: this share of its demand, and of each battery's range."""
    outage_assumed: PositiveDuration = timedelta(hours=4)
    """How much longer each plan expects a grid outage to last."""
    blind_after: PositiveDuration = timedelta(seconds=30)
    """A device without its required measurements for this long is planned around."""
    retry_device_after: PositiveDuration = timedelta(minutes=15)
    """One that failed to follow is tried again after this. It doubles each time, up to 16 times."""
    on_stop: Literal["safe_state", "hold"] = "safe_state"
    """What a stopping daemon leaves behind: each device's safe state, or the last setpoints."""


class StorageSettings(Settings):
    """What the daemon keeps."""

    record_every: PositiveDuration = timedelta(seconds=10)
    """How often measurements are stored. Every plan and every write is."""
    retention: PositiveDuration = timedelta(days=400)
    """Older records are deleted."""


class PlaybackSettings(Settings):
    """For lab experiments: a profile that programmable loads and wind emulators act out."""

    profile: SitePath | None = None
    """A file in the form of a forecast. Without one, the running plan's forecast is played."""
    repeat_daily: bool = False
    """Play the file's first day on every date, by the local clock."""


class SimulationSettings(Settings):
    """How the simulated days differ from the forecast."""

    seed: int = Field(1, ge=0, strict=True)
    """The same seed gives the same days."""
    load_noise: NonNegative = Field(0.05, le=1)
    """Standard deviation of the loads' relative error."""
    weather_noise: NonNegative = Field(0.15, le=1)
    """Standard deviation of the relative error of sun and wind power."""
