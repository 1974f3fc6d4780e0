import json
import sys
from types import SimpleNamespace

import pytest

from ems.cli import main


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
