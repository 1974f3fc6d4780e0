import json
import sys
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from ems.cli import main
from tests.daemon.rig import Rig
from tests.slow import SLOW


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if any(map(item.path.is_relative_to, SLOW)):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    for name in ("NOTIFY_SOCKET", "WATCHDOG_USEC"):
        monkeypatch.delenv(name, raising=False)
    return Rig(tmp_path / "state", monkeypatch)


@pytest.fixture
def logs():
    """Kept off standard output, which is the commands' own and may be a file on a full disk."""
    with capture_logs() as events:
        yield events


@pytest.fixture
def ems(monkeypatch, capsys):
    """The `ems` command in this process, which spares each test the imports."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ems", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        result = json.loads(out) if "--json" in arguments else None
        return SimpleNamespace(status=stop.value.code, out=out, err=err, json=result)

    monkeypatch.setenv("COLUMNS", "100")
    return run
