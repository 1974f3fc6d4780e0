"""The site file's table about where forecasts come from."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from ems.settings import Positive, Settings, SitePath


class PointsSource(Settings):
    """The `forecast.*` points of the point list."""

    kind: Literal["points"]


class FileSource(Settings):
    """A CSV file, read anew for every plan."""

    kind: Literal["file"]
    path: SitePath
    """The file."""


class SampleDaySource(Settings):
    """The site's sample day, repeated by the local clock."""

    kind: Literal["sample_day"]


ForecastSource = Annotated[PointsSource | FileSource | SampleDaySource, Field(discriminator="kind")]


class TypicalDay(Settings):
    """A day that stands for a part of the year."""

    name: str = Field(min_length=1)
    """Such as winter."""
    path: SitePath
    """Its forecast."""
    days_per_year: Positive
    """Its weight."""


class ForecastSettings(Settings):
    """Where forecasts come from."""

    sample_day: SitePath | None = None
    """One day's forecast, for `ems plan` without `--forecast`, and for the simulators."""
    sources: tuple[ForecastSource, ...] = ()
    """What the daemon reads. Where several have a value, the last one counts."""
    typical_days: tuple[TypicalDay, ...] = ()
    """What `ems compare` and `ems tradeoff` weight to a year."""
