"""For `ems check`: reads every point once, with the daemon's plausibility checks."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from ems.field.driver import ReadResult
from ems.field.field import Field
from ems.field.screening import PlausibilityCheck
from ems.field.snapshot import Reading
from ems.site.connections import Connection
from ems.site.points import FORECAST, Point

_MAX_WATCH = timedelta(seconds=10)
_POLL_EVERY_S = 0.25


async def inspect(
    connections: Mapping[str, Connection], points: Sequence[Point]
) -> dict[str, ReadResult]:
    """Values that must keep changing are watched until they do, unless that may take long."""
    polled = [point for point in points if point.device != FORECAST]
    plausibility = PlausibilityCheck(polled)
    async with Field(connections, points, read_only=True) as field:
        first = await field.fetch(points)
        now = datetime.now(UTC)
        readings = {point.name: Reading.of(first[point.name], now) for point in polled}
        watched = [p for p in polled if p.frozen_after and p.frozen_after <= _MAX_WATCH]
        while True:
            screened = plausibility.apply(readings)
            watched = [
                point for point in watched if screened[point.name].value == first[point.name]
            ]
            if not watched:
                break
            await asyncio.sleep(_POLL_EVERY_S)
            again, now = await field.fetch(watched), datetime.now(UTC)
            readings |= {name: Reading.of(answer, now) for name, answer in again.items()}
    return first | {n: r.quality if r.value is None else r.value for n, r in screened.items()}
