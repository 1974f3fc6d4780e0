"""A site's trade-off between two objectives, over a day or a year."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from ems.site.operation import Objective
from ems.site.schema import Site
from ems.studies.comparison.front import Point, trace_front
from ems.studies.comparison.study import Period, Progress, Study


@dataclass(frozen=True)
class Tradeoff:
    site: Site
    between: tuple[Objective, Objective]
    days_per_year: dict[str, float]
    """Empty unless the totals are a year's."""
    points: list[Point]

    def summary(self) -> dict[str, Any]:
        return {
            "currency": self.site.currency,
            "days_per_year": self.days_per_year,
            "between": list(self.between),
            "points": [asdict(point.totals) for point in self.points],
        }


def find_tradeoff(
    site: Site,
    period: Period,
    between: tuple[Objective, Objective],
    max_points: int,
    progress: Progress,
) -> Tradeoff:
    study = Study(site, period, between)
    points = trace_front(study.minimise, between, max_points, site.planning.gap, progress)
    return Tradeoff(site, between, study.days_per_year, points)
