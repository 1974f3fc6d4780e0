"""The Python interface for planning, which `ems plan` also uses."""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from pydantic import ValidationError

from ems.data.series import Forecast
from ems.errors import InputError, Problem
from ems.forecast.file_arguments import read_sample_day
from ems.forecast.prepare import prepare
from ems.planning.plan import Plan
from ems.planning.request import PlanRequest
from ems.planning.solve import solve
from ems.site.cases import as_case
from ems.site.operation import PlanningSettings
from ems.site.schema import Site
from ems.site.validation_messages import explain
from ems.times.windows import parse_window

_NO_STRATEGY = "none"
_LOG = logging.getLogger("ems")


def plan(
    site: Site,
    forecast: pd.DataFrame | None = None,
    *,
    date: dt.date | None = None,
    strategy: str | None = None,
    island: str | Sequence[str] = (),
    objective: str | None = None,
    method: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    strict: bool = False,
) -> Plan:
    """Plan the forecast's span, or one local `date` of it. Without a forecast, the sample day.

    `forecast` has the start of each step as its index or as a `time` column. The other arguments
    are the options of `ems plan`, and default to the site's `[planning]` table.
    """
    site = with_planning(
        site, strategy=strategy, objective=objective, method=method, gap=gap, time_limit=time_limit
    )
    forecasts = [] if forecast is None else [Forecast.from_frame(forecast, site.zone)]
    windows = [island] if isinstance(island, str) else island
    return solve(make_request(site, forecasts, date, windows, strict))


def with_planning(site: Site, **choices: Any) -> Site:
    """The site with some of its `[planning]` settings replaced; None leaves one as it is."""
    changes = {key: value for key, value in choices.items() if value is not None}
    if "time_limit" in changes:
        if not 0.001 <= changes["time_limit"] <= 1e6:
            raise InputError(Problem("must be from 0.001 to 1,000,000 seconds", place="time limit"))
        changes["time_limit"] = dt.timedelta(seconds=changes["time_limit"])
    if changes.get("strategy") == _NO_STRATEGY and _NO_STRATEGY not in site.strategies:
        changes["strategy"] = None
    elif "strategy" in changes:
        site.strategy(changes["strategy"])
    settings = site.planning.model_dump() | changes
    try:
        return site.model_copy(update={"planning": PlanningSettings.model_validate(settings)})
    except ValidationError as error:
        causes = explain(error, settings)
        raise InputError(*(Problem(cause, place=str(key[0])) for key, cause in causes)) from None


def make_request(
    site: Site,
    forecasts: Sequence[Forecast],
    date: dt.date | None,
    island: Sequence[str],
    strict: bool,
    report: Callable[[str], None] = _LOG.warning,
) -> PlanRequest:
    """Build a plan request. `report` gets a note for each assumption and each filled gap."""
    try:
        islanded = tuple(parse_window(text) for text in island)
    except ValueError as error:
        raise InputError(Problem(str(error), place="island")) from None
    site = as_case(site, site.planning.strategy)
    if date is None:
        frame = prepare(site, forecasts or [read_sample_day(site)], report=report)
    else:
        if not 1970 < date.year < 2200:
            raise InputError(Problem(f"{date} is not between 1971 and 2199", place="date"))
        days = (date, date + dt.timedelta(days=1))
        start, end = (dt.datetime.combine(d, dt.time(), site.zone).astimezone(dt.UTC) for d in days)
        forecasts = forecasts or [read_sample_day(site).repeated_daily(start, end, site.zone)]
        frame = prepare(site, forecasts, start=start, end=end, report=report)
    return PlanRequest(site, frame, islanded=islanded, strict=strict)
