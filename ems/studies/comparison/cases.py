"""A site's strategies and objectives, each planned over the same period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any

from ems.api import with_planning
from ems.site.operation import Objective
from ems.site.schema import Site
from ems.studies.comparison.study import Period, Progress, Study
from ems.studies.comparison.totals import Totals

_BASE = "base"
_NO_STRATEGY = "none"


@dataclass(frozen=True)
class Case:
    name: str
    objective: Objective
    totals: Totals


@dataclass(frozen=True)
class Comparison:
    currency: str
    days_per_year: dict[str, float]
    """Empty unless the totals are a year's."""
    cases: list[Case]

    def summary(self) -> dict[str, Any]:
        cases = [
            {"name": case.name, "objective": case.objective, **asdict(case.totals)}
            for case in self.cases
        ]
        return {"currency": self.currency, "days_per_year": self.days_per_year, "cases": cases}


def compare_cases(
    site: Site,
    period: Period,
    strategies: Sequence[str],
    objectives: Sequence[str],
    progress: Progress,
) -> Comparison:
    """Plan each strategy for each objective. Defaults: all strategies, and the site's objective."""
    chosen = [with_planning(site, objective=name).planning.objective for name in objectives]
    chosen = list(dict.fromkeys(chosen)) or [site.planning.objective]
    studies = {
        name: Study(under_strategy(site, name), period, chosen)
        for name in strategies or _every_case(site)
    }
    cases: list[Case] = []
    for name, objective in product(studies, chosen):
        progress(
            f"Planning {name} for {objective} ({len(cases) + 1} of {len(studies) * len(chosen)})"
        )
        cases.append(Case(name, objective, studies[name].minimise({objective: 1.0})))
    return Comparison(site.currency, next(iter(studies.values())).days_per_year, cases)


def under_strategy(site: Site, name: str | None) -> Site:
    """The site with that strategy. `base` means none, unless a strategy has that name."""
    is_base = name == _BASE and _BASE not in site.strategies
    return with_planning(site, strategy=_NO_STRATEGY if is_base else name)


def _every_case(site: Site) -> list[str]:
    """All strategies, and the base case unless the site has a default strategy."""
    if site.planning.strategy:
        return list(site.strategies)
    return [_NO_STRATEGY if _BASE in site.strategies else _BASE, *site.strategies]
