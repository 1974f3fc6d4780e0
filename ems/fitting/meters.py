"""What the meters showed, whether it came from the database or from files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from ems.model.arrays import Floats

HOUR = timedelta(hours=1)
_SHORTEST_STEP = timedelta(minutes=1)


@dataclass(frozen=True, eq=False)
class Meter:
    values: pd.Series[float]
    """By step start in UTC. A gap is NaN or a missing row."""
    step: timedelta
    is_counter: bool = False
    """The values are the rate of an energy counter, so they are only as fine as its last digit."""

    @staticmethod
    def from_counter(readings_kwh: pd.Series[float], step: timedelta) -> Meter:
        """The mean power in each step. A reset, a roll-over or a wild reading is a gap."""
        readings_kwh = readings_kwh.asfreq(to_offset(step))
        rise_kwh = readings_kwh.shift(-1) - readings_kwh
        is_near_fall = (rise_kwh < 0).rolling(3, center=True, min_periods=1).sum() > 0
        return Meter(rise_kwh.mask(is_near_fall) / (step / HOUR), step, is_counter=True)

    def at_step(self, step: timedelta) -> Meter:
        """Means over a multiple of its step. One that is not covered in full is a gap."""
        groups = self.values.resample(step, origin="epoch")
        share_needed = 0.5 if step == _SHORTEST_STEP else 1.0
        is_covered = groups.count() >= share_needed * (step // self.step)
        return replace(self, values=groups.mean().where(is_covered), step=step)

    def merged(self, later: Meter) -> Meter:
        """Where both have a value, the later one's counts."""
        step = _common_step([self, later])
        values = later.at_step(step).values.combine_first(self.at_step(step).values)
        return Meter(values, step, self.is_counter or later.is_counter)


@dataclass(frozen=True)
class Samples:
    """Several meters over the same unbroken steps."""

    index: pd.DatetimeIndex
    step: timedelta
    values: dict[str, Floats]

    @property
    def step_h(self) -> float:
        return self.step / HOUR


@dataclass
class Meters:
    """By point name. A fuel counter is here as its rate, `<device>.fuel_kw`."""

    by_name: dict[str, Meter] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __contains__(self, name: str) -> bool:
        return name in self.by_name

    def add(self, name: str, meter: Meter) -> None:
        if not (values := meter.values[np.isfinite(meter.values)]).empty:
            meter = replace(meter, values=values)
            self.by_name[name] = self.by_name[name].merged(meter) if name in self else meter

    @property
    def span(self) -> tuple[datetime, datetime]:
        meters = self.by_name.values()
        return (
            min(each.values.index[0] for each in meters).to_pydatetime(),
            max(each.values.index[-1] + each.step for each in meters).to_pydatetime(),
        )

    def within(self, start: datetime, end: datetime) -> Meters:
        chosen = Meters(notes=self.notes)
        for name, meter in self.by_name.items():
            times = meter.values.index
            chosen.add(name, replace(meter, values=meter.values[(times >= start) & (times < end)]))
        return chosen

    def together(self, names: Sequence[str]) -> Samples:
        """At the coarsest of their steps."""
        step = _common_step([self.by_name[name] for name in names])
        columns = {name: self.by_name[name].at_step(step).values for name in names}
        frame = pd.DataFrame(columns).asfreq(to_offset(step))
        values = {name: frame[name].to_numpy(dtype=float) for name in names}
        return Samples(pd.DatetimeIndex(frame.index), step, values)

    def held(self, name: str, samples: Samples) -> Floats:
        """A slow series, such as the air's temperature, at the steps of faster meters."""
        meter = self.by_name[name]
        if meter.step < samples.step:
            meter = meter.at_step(samples.step)
        held = meter.values.reindex(
            samples.index, method="ffill", tolerance=pd.Timedelta(meter.step)
        )
        return held.to_numpy(dtype=float)


def _common_step(meters: Sequence[Meter]) -> timedelta:
    steps = (_SHORTEST_STEP, *(each.step for each in meters))
    return timedelta(seconds=math.lcm(*(math.ceil(step.total_seconds()) for step in steps)))
