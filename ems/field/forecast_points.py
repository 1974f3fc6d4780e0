"""Reads the `forecast.*` points as one consistent set of arrays."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass

from ems.errors import EmsError
from ems.field.driver import ReadResult
from ems.site.points import FORECAST, FORECAST_START, FORECAST_STEP, Point

_MAX_PASSES = 4

Fetch = Callable[[Sequence[Point]], Awaitable[dict[str, ReadResult]]]


@dataclass(frozen=True)
class ForecastArrays:
    start_unix_s: float
    step_s: float
    series: dict[str, tuple[float, ...]]
    """By the series' name, such as `load1_kw`. Their lengths may differ."""


async def read_consistent_set(points: Sequence[Point], fetch: Fetch) -> ForecastArrays:
    """Read until two passes agree, since neither protocol reads many values at one instant."""
    points = [point for point in points if point.device == FORECAST]
    if not {FORECAST_START, FORECAST_STEP} <= {point.name for point in points}:
        raise EmsError(f"the point list needs {FORECAST_START} and {FORECAST_STEP} for a forecast")
    previous = None
    for _ in range(_MAX_PASSES):
        arrays = as_arrays(await fetch(points))
        if arrays == previous:
            return arrays
        previous = arrays
    raise EmsError("the forecast points kept changing while they were read")


def as_arrays(results: Mapping[str, ReadResult]) -> ForecastArrays:
    names_by_cause: dict[str, list[str]] = {}
    for name, answer in results.items():
        if isinstance(answer, str):
            names_by_cause.setdefault(answer, []).append(name)
    if names_by_cause:
        causes = (f"{', '.join(names)}: {cause}" for cause, names in names_by_cause.items())
        raise EmsError("; ".join(causes))
    start, step = results[FORECAST_START], results[FORECAST_STEP]
    assert isinstance(start, float) and isinstance(step, float)
    series = {
        name.removeprefix(f"{FORECAST}."): answer
        for name, answer in results.items()
        if isinstance(answer, tuple)
    }
    return ForecastArrays(start, step, series)
