"""`ems backtest`: what the daemon would have saved over a site's history."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from ems.cli.common import JsonOption, SiteOption, parse_option, print_json
from ems.cli.plan import parse_date
from ems.errors import InputError, Problem

_INTERRUPTED = 130


def backtest(
    site: SiteOption,
    data: Annotated[
        list[str],
        typer.Option(
            metavar="FILE",
            help="What was measured and paid, as for `plan --forecast`. May be repeated.",
        ),
    ],
    forecast: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="Forecasts as they were issued a day ahead, read like --data. May be repeated.",
        ),
    ] = None,
    first: Annotated[
        str | None,
        typer.Option("--from", metavar="YYYY-MM-DD", help="Days before it are only learnt from."),
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="YYYY-MM-DD", help="The last day included.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Run only this policy. May be repeated."),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes. Default: one for each core.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with charts.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each policy's steps to a CSV file.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Replay history through the daemon's code, and compare its cost with other policies'."""
    # The processes fill the cores already, and threads would make the last digits vary.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from ems.cli.backtest_text import ProgressLine, describe_backtest
    from ems.cli.plan_files import check_outputs, write_file
    from ems.data.reader import read_forecast
    from ems.forecast.file_arguments import parse_file_argument
    from ems.site.cases import as_case
    from ems.site.loading import load_site
    from ems.studies.backtest import study
    from ems.studies.backtest.cache import default_folder
    from ems.studies.backtest.policies import chosen
    from ems.studies.backtest.replay_data import History
    from ems.studies.backtest.report.page import page

    written = load_site(site)
    case = as_case(written, written.planning.strategy)
    policies = chosen(policy or ())
    first_day, last_day = [
        None if text is None else parse_option(flag, parse_date, text)
        for flag, text in (("--from", first), ("--to", last))
    ]
    files, archives = (
        [parse_file_argument(text) for text in each] for each in (data, forecast or ())
    )
    own_files = written.path, written.point_list, written.forecast.sample_day
    inputs = [*(path for path, _ in (*files, *archives)), *own_files]
    check_outputs(report, None, inputs)
    measured, archived = (
        [read_forecast(path, case.zone, options) for path, options in each]
        for each in (files, archives)
    )
    history = History.read(case, measured, first_day, last_day, archived)
    tables = {each.name: out / f"{each.name}.csv" for each in policies} if out else {}
    if out:
        _make_folder(out)
    for path in tables.values():
        check_outputs(path, None, inputs)
    for note in history.notes:
        print(f"note: {note}", file=sys.stderr)
    try:
        with ProgressLine() as progress:
            outcome = study.backtest(
                history, policies, jobs or _cores(), default_folder(), progress
            )
    except KeyboardInterrupt:
        print("Stopped. The same command carries on from here.", file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    for name, path in tables.items():
        times = [moment.isoformat(timespec="seconds") for moment in outcome.points[name].index]
        write_file(path, outcome.points[name].set_axis(times).to_csv(index_label="time").encode())
    if report:
        write_file(report, page(history, outcome).encode())
    if as_json:
        print_json(outcome.result)
    else:
        print(*describe_backtest(outcome.result), sep="\n")


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(Problem(f"cannot be used as a folder: {error.strerror}", path)) from None


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


COMMANDS = (backtest,)
