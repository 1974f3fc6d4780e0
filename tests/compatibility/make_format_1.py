"""Makes format_1/. From the project's root: python -m tests.compatibility.make_format_1

They stand for what users have. Once format 1 is released, they must never be made again.
"""

import asyncio
import gzip
import shutil
import tempfile
import tomllib
from pathlib import Path

import pytest

from ems.planning.solve import solve
from ems.site.loading import find_site
from ems.site.schema import Site
from tests.daemon.rig import Rig, merge
from tests.operations.helpers import do

FOLDER = Path(__file__).parent / "format_1"


def site_with_relative_paths():
    path = find_site("bari").relative_to(Path.cwd())
    document = tomllib.loads(path.read_text())
    merge(document, {"forecast": {"sources": [{"kind": "sample_day"}]}})
    merge(document, {"control": {"cycle": "1min", "balance": False}, "planning": {"step": "1h"}})
    return Site.model_validate(document, context={"directory": path.parent})


async def make(state_dir):
    rig = Rig(state_dir, pytest.MonkeyPatch())
    rig.solver.answer = solve
    async with rig.running(site_with_relative_paths()):
        rig.daemon.alarms.set("server", "http", "the port is taken")
        await do(rig, "acknowledge", all=True)
        rig.daemon.alarms.set("tripped", "chp9", "chp9 has tripped")
        rig.daemon.alarms.clear("tripped", "chp9")
        await do(rig, "override", device="ess", kw=-5, duration="2h", note="prova più lunga")
        await do(rig, "maintenance", device="chp2", start="14:00", end="16:00")
        await do(rig, "island", start="18:00", duration="1h")
        await do(rig, "strategy", name="c2")
        await rig.advance("16min")
        await do(rig, "pause", safe_state=True)
        await rig.advance("0s")
    (FOLDER / "ems.db.gz").write_bytes(gzip.compress((state_dir / "ems.db").read_bytes(), mtime=0))
    for name in ("orders.json", "ems.ids"):
        shutil.copyfile(state_dir / name, FOLDER / name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        asyncio.run(make(Path(directory)))
