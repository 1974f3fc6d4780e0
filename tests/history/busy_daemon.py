"""A daemon that takes orders and plans until it is killed. It prints each round that it ends."""

import asyncio
import sys
from itertools import count
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from tests.daemon.rig import Rig
from tests.operations.helpers import do


async def work(state_dir):
    async with Rig(state_dir, pytest.MonkeyPatch()).running() as rig:
        for number in count(1):
            rig.daemon.alarms.set("server", str(number), "one for each round")
            await do(rig, "override", device="ess", kw=1 + number % 40, duration="1h")
            await do(rig, "replan")
            print(number, flush=True)


if __name__ == "__main__":
    with capture_logs():
        asyncio.run(work(Path(sys.argv[1])))
