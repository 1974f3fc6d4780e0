"""`ems fit`: compares the site file's efficiencies and capacities with what the meters show."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ems.cli.common import JsonOption, SiteOption, print_json
from ems.cli.daemon_client import given, naming_flags
from ems.cli.history import For, From, To
from ems.errors import EmsError, InputError, Problem
from ems.state_dir import CONTROL, DATABASE, ORDERS

if TYPE_CHECKING:
    from ems.fitting.meters import Meters
    from ems.history.queries import Period
    from ems.site.schema import Site


def fit(
    site: SiteOption,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            readable=False,
            help="The daemon's database: by default its last 14 days.",
        ),
    ] = None,
    data: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE...", help="Meter files whose columns are named as points."),
    ] = None,
    more_data: Annotated[list[str] | None, typer.Argument(metavar="FILE", hidden=True)] = None,
    start: From = None,
    end: To = None,
    duration: For = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the site file with the fitted values to this file."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate efficiencies and capacities from the meters, and propose a corrected site file."""
    from ems.arguments import parse
    from ems.cli.fit_text import describe_fit
    from ems.cli.plan_files import write_file
    from ems.fitting.proposal import proposed_text
    from ems.history.queries import Period
    from ems.site.cases import as_case
    from ems.site.loading import load_site, read_site_file

    if bool(state_dir) == bool(data) or (more_data and not data):
        raise InputError("give either --state-dir DIR or --data FILE...")
    if start and end and duration:
        raise InputError("give at most two of --from, --to and --for")
    files, written, text = (
        [*(data or ()), *(more_data or ())],
        load_site(site),
        read_site_file(site).text,
    )
    case = as_case(written, written.planning.strategy)
    if out:
        _check_out(out, written, files, state_dir)
    with naming_flags():
        period = parse(Period, given({"start": start, "end": end, "duration": duration}))
    meters = _stored(case, state_dir, period) if state_dir else _from_files(case, files, period)
    result = _result(written, case, text, meters)
    if out and "error" not in result:
        write_file(out, proposed_text(written, text, result["changes"], out.parent).encode())
        result["out"] = str(out)
        try:
            load_site(out)
        except InputError as error:  # such as a strategy whose own settings no longer fit
            result["error"] = f"the proposal needs one more change, by hand: {error}"
    if as_json:
        print_json(result)
    else:
        print(*describe_fit(result), sep="\n")
    if "error" in result:
        typer.echo(f"error: {result['error']}", err=True)
        raise typer.Exit(EmsError.exit_status)


def _check_out(out: Path, site: Site, files: Sequence[str], state_dir: Path | None) -> None:
    from ems.cli.plan_files import check_outputs
    from ems.forecast.file_arguments import parse_file_argument
    from ems.site.copying import named_paths

    if site.path and os.path.exists(out) and out.samefile(site.path):  # noqa: PTH110 - never raises
        cause = "is the site file, which is never overwritten: choose another name"
        raise InputError(Problem(cause, out))
    inputs = [parse_file_argument(each)[0] for each in files]
    inputs += [path for _, path in named_paths(site)]
    stored = [state_dir / name for name in (DATABASE, ORDERS, CONTROL)] if state_dir else []
    check_outputs(out, None, [*inputs, *stored])


def _stored(site: Site, state_dir: Path, period: Period) -> Meters:
    from ems.fitting.stored_meters import DEFAULT_PERIOD, read_stored_meters
    from ems.history.connection import reading
    from ems.history.time_range import time_range_of

    with naming_flags(), reading(state_dir) as database:
        time_range = time_range_of(database, period, DEFAULT_PERIOD)
    return read_stored_meters(site, state_dir, time_range)


def _from_files(site: Site, files: Sequence[str], period: Period) -> Meters:
    from ems.fitting.file_meters import read_file_meters
    from ems.forecast.file_arguments import read_argument
    from ems.history.time_range import resolve

    meters = read_file_meters(site, [read_argument(each, site.zone) for each in files])
    if not meters.by_name:
        return meters
    with naming_flags():
        time_range = resolve(period, meters.span[1], site.zone, None)
    return meters.within(time_range.start, time_range.end)


def _result(written: Site, case: Site, text: str, meters: Meters) -> dict[str, Any]:
    from ems.fitting.proposal import changed_lines, proposed_text
    from ems.fitting.report import estimate_json
    from ems.fitting.site_fit import changes_by_device, fit_site
    from ems.times.local import local_text

    estimates = fit_site(case, meters)
    changes = changes_by_device(estimates)
    span = [local_text(each, case.zone) for each in meters.span] if meters.by_name else [None] * 2
    result = {
        "site": case.name,
        "start": span[0],
        "end": span[1],
        "estimates": [estimate_json(each) for each in estimates],
        "changes": changes,
        "diff": changed_lines(text, proposed_text(written, text, changes), str(written.path)),
        "out": None,
        "notes": meters.notes,
    }
    if not estimates:
        result["error"] = "the site has no device with an efficiency or a capacity to fit"
    elif not meters.by_name:
        result["error"] = "there are no values of the site's devices in that period"
    elif not any(each.value for each in estimates):
        result["error"] = "nothing could be estimated from these data"
    return result


COMMANDS = (fit,)
