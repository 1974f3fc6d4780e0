"""The daemon's process at awkward moments."""

import asyncio
import resource
import signal
import socket
from contextlib import asynccontextmanager

import pytest

from ems.cli.run import run
from ems.daemon.systemd import SystemdNotifier
from tests.daemon.rig import bari

pytestmark = pytest.mark.usefixtures("logs")


def test_a_hangup_during_start_up_becomes_a_reload(rig, monkeypatch):
    sites, fatal = [], []

    def load_site(_):
        sites.append(bari(web={"port": 0}))
        if len(sites) > 1:
            signal.raise_signal(signal.SIGTERM)
        return sites[-1]

    def die(*_):
        fatal.append(True)
        signal.raise_signal(signal.SIGTERM)

    @asynccontextmanager
    async def disturbed(_):
        signal.raise_signal(signal.SIGHUP)
        await asyncio.to_thread(int)  # the loop takes the signal before this returns
        yield

    monkeypatch.setattr("ems.site.loading.load_site", load_site)
    monkeypatch.setattr("ems.web.serving.serving_http", disturbed)
    monkeypatch.setattr("ems.daemon.logs.configure_logging", lambda *_, **__: None)
    before = signal.signal(signal.SIGHUP, die)  # in place of the default, which would end pytest
    try:
        run("bari", rig.state_dir)
    finally:
        signal.signal(signal.SIGHUP, before)
    assert (fatal, len(sites)) == ([], 2)


def test_the_watchdog_is_fed_when_no_descriptor_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        notifier, before = SystemdNotifier(), resource.getrlimit(resource.RLIMIT_NOFILE)
        notifier.cycle_done("starting", is_healthy=True)
        resource.setrlimit(resource.RLIMIT_NOFILE, (0, before[1]))
        try:
            notifier.cycle_done("ok", is_healthy=True)
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, before)
        notifier.stopping()
        assert [systemd.recv(100) for _ in range(2)][1] == b"WATCHDOG=1\nSTATUS=ok"
