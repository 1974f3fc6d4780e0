"""Reads the meters from the daemon's database."""

from __future__ import annotations

from datetime import timedelta
from pathlib import Path

from ems.fitting.meters import HOUR, Meter, Meters
from ems.fitting.points import FUEL, counter_of, wanted_points, wanted_series
from ems.history.step_means import read_planned_series, read_step_means
from ems.history.time_range import TimeRange
from ems.site.schema import Site

DEFAULT_PERIOD = timedelta(days=14)


def read_stored_meters(site: Site, state_dir: Path, period: TimeRange) -> Meters:
    """It blocks, and raises EmsError if the database cannot be read."""
    stored_as = {counter_of(n) if n.endswith(FUEL) else n: n for n in wanted_points(site)}
    means, step = read_step_means(state_dir, list(stored_as), period)
    meters = Meters()
    for point in map(str, means):
        name = stored_as[point]
        meters.add(name, (Meter if name == point else Meter.from_counter)(means[point], step))
    if meters.by_name and (series := wanted_series(site)):
        planned = read_planned_series(state_dir, series, period)
        for name in map(str, planned):
            meters.add(name, Meter(planned[name], HOUR))
            meters.notes.append(f"{name} is not measured, so the plans' forecast of it is used")
    return meters.within(period.start, period.end)
