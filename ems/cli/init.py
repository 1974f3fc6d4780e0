"""`ems init`: a site of one's own to edit."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="SITE",
            help="Copy this site as it is. Default: bari, with start costs and minimum times.",
        ),
    ] = None,
) -> None:
    """Write an editable site file, point list and sample day."""
    from ems.site.copying import copy_site

    written = copy_site(source, directory)
    site = shlex.quote(str(written[0]))
    print(*(f"Wrote {path}" for path in written), sep="\n")
    print("\nEdit them to match your plant, then:")
    print(f"  ems plan  --site {site}    plans the sample day")
    print(f"  ems demo  --site {site}    runs it against simulators")
    print(f"  ems check --site {site}    reads every point of the real devices")


COMMANDS = (init,)
