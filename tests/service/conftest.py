import pytest

from tests.service.rig import Rig


@pytest.fixture
def rig(tmp_path, monkeypatch):
    for name in ("NOTIFY_SOCKET", "WATCHDOG_USEC"):
        monkeypatch.delenv(name, raising=False)
    return Rig(tmp_path / "state", monkeypatch)
