"""`ems tradeoff`: the Pareto front of two objectives."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, get_args

import typer

from ems.cli.common import JsonOption, SiteOption, parse_option, print_json
from ems.cli.compare import DateOption, ForecastOption, page_width, read_period, show_progress
from ems.cli.plan import GapOption, TimeLimitOption
from ems.errors import InputError, Problem, suggestion

if TYPE_CHECKING:
    from ems.site.operation import Objective

_MAX_POINTS = 100


def tradeoff(
    site_name: SiteOption,
    between: Annotated[
        str, typer.Option(metavar="A,B", help="Two of cost, primary-energy and emissions.")
    ] = "cost,emissions",
    points: Annotated[
        int, typer.Option(metavar="N", help="The most points to find, with the two ends.")
    ] = 7,
    forecast: ForecastOption = None,
    date: DateOption = None,
    strategy: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of the site's strategies, or base.")
    ] = None,
    gap: GapOption = None,
    time_limit: TimeLimitOption = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the points.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the curve as PNG, SVG or PDF.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the plans that are best by some mix of two objectives."""
    from ems.api import with_planning
    from ems.cli.plan_files import check_outputs
    from ems.cli.tradeoff_report import describe_tradeoff, write_tradeoff
    from ems.site.loading import load_site
    from ems.studies.comparison.cases import under_strategy
    from ems.studies.comparison.pareto import find_tradeoff

    objectives = parse_option("--between", _parse_objectives, between)
    if not 2 <= points <= _MAX_POINTS:
        raise InputError(Problem(f"must be from 2 to {_MAX_POINTS}", place="--points"))
    site = with_planning(load_site(site_name), gap=gap, time_limit=time_limit)
    site = under_strategy(site, strategy)
    days = [site.forecast.sample_day, *(day.path for day in site.forecast.typical_days)]
    check_outputs(out, plot, [*(forecast or ()), site.path, site.point_list, *days])
    period = read_period(site, forecast or (), date)
    result = find_tradeoff(site, period, objectives, points, show_progress)
    write_tradeoff(result, out, plot)
    if as_json:
        print_json(result.summary())
    else:
        print(describe_tradeoff(result, page_width()))


def _parse_objectives(text: str) -> tuple[Objective, Objective]:
    from ems.site.operation import Objective

    known: dict[str, Objective] = {name: name for name in get_args(Objective)}
    names = [name.strip() for name in text.split(",")]
    if len(names) != 2 or names[0] == names[1]:
        raise ValueError(f"'{text}' is not two different objectives, such as cost,emissions")
    for name in names:
        if name not in known:
            raise ValueError(f"there is no objective '{name}': {suggestion(name, known)}")
    return known[names[0]], known[names[1]]


COMMANDS = (tradeoff,)
