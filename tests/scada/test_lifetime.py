"""The settings, the rules off loopback, and the server's process through reloads and faults."""

import asyncio
import dataclasses
import os
import pickle
import signal
import subprocess
import sys

import pytest
from asyncua.ua.uaerrors import BadIdentityTokenRejected, UaError

from ems.scada import serving
from ems.scada.config import ServerConfig
from ems.scada.process import ServerProcess
from ems.site.scada import OpcUaServerSettings
from tests.daemon.rig import bari
from tests.data.helpers import SHOP, make_site, refusal
from tests.scada.rig import Served, eventually

IMPATIENT = "from ems.scada import server as s; s._STALE_AFTER_S = 0.2; s.asyncio.run(s._main())"


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('endpoint = "opc.tcp://0.0.0.0:4840"', "endpoint: is not on loopback, so it needs"),
        ('endpoint = "opc.tcp://ems.example"', "endpoint: is not on loopback, so it needs"),
        ('endpoint = "modbus://127.0.0.1"', "must be opc.tcp://HOST:PORT"),
        ('users.anna.password_file = "anna"', "users: a password must not travel in clear"),
        ('certificate = "server.der"', "certificate: needs a key_file"),
    ],
)
def test_unsafe_settings_are_refused(tmp_path, table, words):
    assert words in str(refusal(make_site, tmp_path, f"{SHOP}[opcua_server]\n{table}"))


async def test_off_loopback_reading_needs_a_login_and_values_do_not_outlive_the_daemon(tmp_path):
    served = Served(tmp_path)
    public = OpcUaServerSettings(**served.settings | {"endpoint": "opc.tcp://192.0.2.1:4840"})
    # The rules of another address, on a socket that stays on loopback.
    config = dataclasses.replace(ServerConfig.of(public), address=("127.0.0.1", served.port))
    assert "secret" not in repr(config)
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", IMPATIENT, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
    )
    try:
        values = {"Status.State": ("String", "ok")}
        process.stdin.write(pickle.dumps(config) + pickle.dumps(("values", values)))
        await eventually(served.is_listening)
        with pytest.raises(BadIdentityTokenRejected):
            async with served.client():
                pass
        with pytest.raises(UaError, match="No matching endpoints"):
            async with served.client("wall", is_encrypted=False):
                pass
        async with served.client("wall") as screen:
            stale = "UncertainLastUsableValue"
            await eventually(lambda: screen.read("Status.State"), lambda seen: seen == stale)
    finally:
        process.stdin.close()
    assert await process.wait() == 0


async def test_it_follows_reloads_and_comes_back_after_a_crash_or_a_hang(tmp_path, monkeypatch):
    started, hang = [], asyncio.Event()

    class Watched(ServerProcess):
        async def __aenter__(self):
            started.append((await super().__aenter__())._process)
            return self

        async def _next_message(self):
            message = await super()._next_message()
            if message["event"] == "taken" and hang.is_set():
                hang.clear()
                monkeypatch.setattr("ems.scada.process._HUNG_AFTER_S", 0.1)
                self._process.send_signal(signal.SIGSTOP)
            return message

    monkeypatch.setattr(serving, "ServerProcess", Watched)
    served = Served(tmp_path)
    (tmp_path / "wall").unlink()
    async with served.running():
        rig, alarm = served.rig, ("server", "opcua")
        await rig.until(lambda: "wall: cannot be read" in rig.alarms.get(alarm, ""))
        (tmp_path / "wall").write_text("found")
        await rig.until(lambda: started)
        os.kill(started[0].pid, 9)
        await rig.until(lambda: len(started) == 2)
        assert rig.alarms[alarm].endswith("its process ended with status -9")

        await rig.daemon.adopt(bari(opcua_server={"endpoint": served.endpoint}), None)
        await rig.until(lambda: alarm not in rig.alarms)
        async with served.client(is_encrypted=False) as screen:
            await rig.daemon.adopt(
                bari(name="new", opcua_server={"endpoint": served.endpoint}), None
            )
            await eventually(lambda: screen.read("Status.Site"), lambda seen: seen == "new")
        assert len(started) == 3

        (tmp_path / "wall").unlink()
        await rig.daemon.adopt(bari(opcua_server=served.settings), None)
        await rig.until(lambda: alarm in rig.alarms)
        assert "runs as before the reload" in rig.alarms[alarm]
        assert await served.is_listening()
        await rig.daemon.adopt(bari(opcua_server={"endpoint": served.endpoint}), None)
        await rig.until(lambda: alarm not in rig.alarms)
        assert (len(started), started[-1].returncode) == (3, None)

        hang.set()
        await rig.until(lambda: len(started) == 4)
        assert rig.alarms[alarm].endswith("its process hangs")

        await rig.daemon.adopt(bari(), None)
        await rig.until(lambda: started[-1].returncode is not None)
