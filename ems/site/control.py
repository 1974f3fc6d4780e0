"""The site file's `[control]` table."""

from __future__ import annotations

from datetime import timedelta
from typing import Literal

from ems.settings import Duration, Fraction, Positive, PositiveDuration, Settings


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
    meter_delay: Duration = timedelta(seconds=20)
    """The most that a reading can be old: its meter's delay plus its refresh period."""
    smoothing: Duration = timedelta(seconds=30)
    """Changes within a meter's noise are averaged over this. Larger ones are followed at once."""
    deadband: Fraction = 0.005
    """A correction that changes by less than this share of a device's rating is not made."""
    start_after: Duration = timedelta(seconds=30)
    """On the grid, control starts or stops a unit by itself only if the need lasts this long."""
    breach_alarm_after: PositiveDuration = timedelta(minutes=1)
    """An exchange beyond a grid limit for this long raises a critical alarm."""
    live_limit_assumed: PositiveDuration = timedelta(hours=2)
    """How much longer each plan expects a BMS's or a grid operator's live limit to last."""
    replan_on_drift: Positive = 0.2
    """Replan once a forecast is off by this share of the peak demand, or a store by half of it."""
    island_reserve: Fraction = 0.1
    """What an island keeps spare: this share of its demand, and of each battery's range."""
    outage_assumed: PositiveDuration = timedelta(hours=4)
    """How much longer each plan expects a grid outage to last."""
    reconnect_after: Duration = timedelta(minutes=5)
    """After an outage, the grid must be live for this long before an island ends."""
    blind_after: PositiveDuration = timedelta(seconds=30)
    """A device without its required measurements for this long is planned around."""
    retry_device_after: PositiveDuration = timedelta(minutes=15)
    """One that failed to follow is tried again after this. It doubles each time, up to 16 times."""
    on_stop: Literal["safe_state", "hold"] = "safe_state"
    """What a stopping daemon leaves behind: each device's safe state, or the last setpoints."""
