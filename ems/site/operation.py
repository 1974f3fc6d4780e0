"""The site file's tables about running the site, as opposed to what it consists of."""

from __future__ import annotations

from datetime import time, timedelta
from typing import Literal

from pydantic import Field, field_validator

from ems.settings import (
    Fraction,
    NonNegative,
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
    hedge: bool = True
    """Whether the daemon's plans [hedge](hedging.md) against forecast errors and later days."""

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
    """How the simulated days differ from the forecast, and the devices from ideal ones."""

    seed: int = Field(1, ge=0, strict=True)
    """The same seed gives the same days, meter noise and gain errors."""
    load_noise: NonNegative = Field(0.05, le=1)
    """Standard deviation of the loads' relative error."""
    weather_noise: NonNegative = Field(0.15, le=1)
    """Standard deviation of the relative error of sun and wind power."""
    ideal: bool = False
    """Meters and devices have no delay, lag or error but what their `simulation` tables state."""
