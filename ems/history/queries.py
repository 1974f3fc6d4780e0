"""The arguments of queries on the stored records."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from ems.arguments import LocalTime, Name, Request, Span

MAX_POINTS = 50


MAX_ENTRIES = 10_000


class Period(Request):
    """A time range and a limit: all the arguments of `audit`."""

    start: LocalTime | None = None
    """In the site's time unless it has an offset."""
    end: LocalTime | None = None
    duration: Span | None = None
    """From `start`, or else up to `end`, or else up to the latest record."""
    limit: int = Field(200, ge=1, le=MAX_ENTRIES)
    """The maximum number of entries. The newest are returned."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.start and self.end and self.duration:
            raise ValueError("give at most two of start, end and duration")
        return self


class AlarmLog(Period):
    all: bool = False
    """Include alarms that are both cleared and acknowledged."""


class History(Period):
    of: Literal["measurements", "plans", "writes"] = "measurements"
    points: tuple[Name, ...] = Field((), max_length=MAX_POINTS)
    """Points, devices or patterns such as `*.power_kw`. By default the main ones."""
    step: Span | None = None
    """Measurements are averaged over this. By default it gives at most 100 rows."""
