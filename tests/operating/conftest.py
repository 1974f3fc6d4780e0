import asyncio
import json
import sys
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from ems.cli import main
from tests.service.conftest import rig  # noqa: F401


@pytest.fixture(autouse=True)
def logs():
    """Kept off standard output, which is the commands' own and may be a file on a full disk."""
    with capture_logs() as events:
        yield events


@pytest.fixture
def ems(rig, monkeypatch, capsys):  # noqa: F811
    """Runs a command against the rig's state directory, in this process."""

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["ems", *arguments, "--state-dir", str(rig.state_dir)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in arguments else None
        return SimpleNamespace(status=ended.value.code, out=out, err=err, json=parsed)

    return lambda line, *more: asyncio.to_thread(run, [*line.split(), *more])
