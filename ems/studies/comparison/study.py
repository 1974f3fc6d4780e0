"""Planning one case of a site, over one forecast or over a year's typical days."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ems.api import make_request
from ems.data.reader import read_forecast
from ems.data.series import Forecast
from ems.devices.kinds.grid import Grid
from ems.errors import InputError
from ems.planning.objectives import missing_factor_problems
from ems.planning.request import PlanRequest
from ems.planning.solve import solve
from ems.site.operation import Objective
from ems.site.schema import Site
from ems.studies.comparison.totals import Totals

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Period:
    """The period to plan: typical days by name, or else the inputs of `ems plan`."""

    typical_days: dict[str, Forecast]
    forecasts: Sequence[Forecast]
    date: dt.date | None
    island: Sequence[str]

    @staticmethod
    def of(
        site: Site,
        forecasts: Sequence[Forecast] = (),
        date: dt.date | None = None,
        island: Sequence[str] = (),
    ) -> Period:
        days = () if forecasts or date else site.forecast.typical_days
        typical_days = {day.name: read_forecast(day.path, site.zone) for day in days}
        return Period(typical_days, forecasts, date, island)


class Study:
    """One case's plan requests. They are checked on construction, before anything is solved."""

    def __init__(self, site: Site, period: Period, objectives: Sequence[Objective]) -> None:
        days: dict[str, Sequence[Forecast]] = {
            name: [forecast] for name, forecast in period.typical_days.items()
        }
        self._requests = {
            name: make_request(site, forecasts, period.date, period.island, strict=False)
            for name, forecasts in (days or {"": period.forecasts}).items()
        }
        self.days_per_year = {
            day.name: day.days_per_year for day in site.forecast.typical_days if days
        }
        for index, name in enumerate(self.days_per_year):
            _check_typical_day(index, self._requests[name])
        case = next(iter(self._requests.values())).site
        if missing := [each for name in objectives for each in missing_factor_problems(case, name)]:
            raise InputError(*missing)

    def minimise(self, weights: dict[Objective, float]) -> Totals:
        """The optimum's totals. Typical days are independent, and are solved one by one."""
        totals = {
            name: Totals.of_plan(solve(replace(request, weights=weights)))
            for name, request in self._requests.items()
        }
        return Totals.of_year(totals, self.days_per_year) if self.days_per_year else totals[""]


def _check_typical_day(index: int, request: PlanRequest) -> None:
    site = request.site
    hours = len(request.forecast) * site.planning.step / dt.timedelta(hours=1)
    if not 23 <= hours <= 25:
        cause = f"covers {hours:g} hours, but a typical day must cover one day"
        raise InputError(site.problem(("forecast", "typical_days", index, "path"), cause))
    for name, device in site.devices.items():
        charges = device.demand_charges if isinstance(device, Grid) else ()
        if charge := next((each for each in charges if each.period != "day"), None):
            cause = (
                f"each typical day would pay for a whole {charge.period}'s peak: "
                'give a day\'s share of the price with period = "day", or use --forecast or --date'
            )
            raise InputError(site.problem(("devices", name, "demand_charge"), cause))
