"""`ems series`: shows how a data file is read."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

from ems.errors import InputError


def series(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="With any options, as in FILE,unit=kWh.")
    ],
    column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The file's own name of a column or a market zone."),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Of times without an offset, such as Europe/Rome."),
    ] = None,
) -> None:
    """Print a column of a data file by step start in UTC, in kW, per kWh or m/s."""
    from ems.data.reader import read_forecast
    from ems.forecast.file_arguments import checked_options, parse_file_argument
    from ems.forecast.series_preview import VALUE, single_series

    path, options = parse_file_argument(file)
    settings = options.model_dump(exclude_unset=True)
    if column is not None:
        settings["columns"] = {VALUE: column}
    if timezone is not None:
        settings["timezone"] = timezone
    try:
        values, notes = single_series(read_forecast(path, None, checked_options(path, settings)))
    except InputError as error:
        if ",timezone=" in str(error):
            raise InputError(*error.problems, "--timezone ZONE names the zone too") from None
        raise
    for note in notes:
        print(note, file=sys.stderr)
    times = values.index.to_numpy("datetime64[s]").astype(str)
    rows = (f"{time}+00:00,{value + 0.0:.12g}" for time, value in zip(times, values, strict=True))
    print("\n".join(["time,value", *rows]))


COMMANDS = (series,)
