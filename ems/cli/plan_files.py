"""The files that `--out` and `--plot` write."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from pathlib import Path

from ems.errors import EmsError, InputError, Problem
from ems.planning.plan import Plan
from ems.site.schema import Site

_PLOT_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def check_outputs(out: Path | None, plot: Path | None, inputs: Sequence[Path | None]) -> None:
    """Check the output paths before solving, so that no solve is wasted or input overwritten."""
    if plot and plot_format(plot) not in _PLOT_FORMATS:
        raise InputError(Problem("a plot's name ends in .png, .svg or .pdf", plot))
    taken = {os.path.realpath(path): "an input" for path in inputs if path}
    for path in filter(None, (out, plot)):
        if (real := os.path.realpath(path)) in taken:
            raise InputError(Problem(f"would overwrite {taken[real]}: choose another name", path))
        if os.path.isdir(path):  # noqa: PTH112 - unlike Path.is_dir, it never raises
            raise InputError(Problem("is a folder: name a file", path))
        if not os.access(path if os.path.lexists(path) else path.parent, os.W_OK):
            raise InputError(Problem("cannot be written: no such folder, or no permission", path))
        taken[real] = "the schedule"


def write_outputs(site: Site, plan: Plan, out: Path | None, plot: Path | None) -> None:
    if out:
        times = [moment.isoformat(timespec="seconds") for moment in plan.schedule.index]
        table = plan.schedule.set_axis(times)
        write_file(out, table.to_csv(index_label="time", float_format="%.6f").encode())
    if plot:
        from ems.cli.plan_plot import draw

        image = io.BytesIO()
        draw(site, plan).savefig(image, format=plot_format(plot), dpi=110)
        write_file(plot, image.getvalue())


def plot_format(plot: Path) -> str:
    return plot.suffix.lower().lstrip(".") or "png"


def write_file(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise EmsError(f"{path} cannot be written: {error.strerror}") from None
