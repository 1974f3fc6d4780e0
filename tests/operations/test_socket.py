"""The state directory and the socket in it."""

import asyncio
import json
import stat
from pathlib import Path

import pytest

from ems import state_dir
from ems.cli.status_text import describe_status
from ems.errors import EmsError, InputError
from ems.operations.socket_client import call, socket_address


def ask(rig, operation):
    return asyncio.to_thread(call, rig.state_dir, operation, 60)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


async def test_status_tells_each_devices_condition_in_words_and_numbers(rig):
    rig.field.values |= {"ess.power_kw": -7.0, "pv.power_kw": 0.0}
    rig.field.dead.add("pv")
    async with rig.running():
        await rig.advance("1min")
        status = await ask(rig, "status")
    assert (status["state"], status["plan_id"], status["url"]) == ("degraded", 1, None)
    ess, pv = status["devices"]["ess"], status["devices"]["pv"]
    assert ess["condition"] == "charging 7.0 kW, 50% full"
    assert (ess["measurements"]["power_kw"], ess["setpoints"]) == (-7, {"power_setpoint_kw": -7})
    assert (pv["condition"], pv["measurements"]["power_kw"]) == ("not measured", None)
    assert {"id": 1, "subject": "pv", "severity": "warning"}.items() <= status["alarms"][0].items()
    text = describe_status(status)
    assert "bari at 2026-06-10 10:01: degraded" in text
    assert "Alarm 1: warning, active since 2026-06-10 10:01, not acknowledged\n  pv " in text


async def test_a_new_state_directory_is_private_and_may_have_a_long_path(rig):
    rig.state_dir /= "long" * 40
    async with rig.running():
        assert mode(rig.state_dir) == 0o700
        assert (await ask(rig, "replan"))["plan_id"] == 2
    with pytest.raises(EmsError, match="no daemon is running"):
        await ask(rig, "status")


async def test_in_a_directory_that_all_may_read_others_get_neither_socket_nor_data(rig):
    rig.state_dir.mkdir()
    rig.state_dir.chmod(0o755)
    async with rig.running():
        modes = {path.name: mode(path) for path in rig.state_dir.iterdir()}
    assert modes["ems.sock"] == 0o660
    assert [name for name, bits in modes.items() if bits & 0o007] == []


async def test_a_second_daemon_is_refused_and_the_first_goes_on(rig):
    async with rig.running():
        with pytest.raises(EmsError, match="another daemon is using"):
            async with rig.running():
                pass
        assert (await ask(rig, "status"))["state"] == "ok"


@pytest.mark.parametrize(
    "line",
    [b"status", b"[]", b"\xff", b"[" * 3000, b'{"operation": "status", "x": "%s"}' % (b"x" * 5000)],
    ids=["text", "list", "bytes", "nested", "too long"],
)
async def test_a_malformed_request_gets_an_error_and_harms_nothing(rig, line):
    async with rig.running():
        with socket_address(rig.state_dir) as address:
            reader, writer = await asyncio.open_unix_connection(address)
        writer.write(line + b"\n")
        assert "up to 4096 bytes" in json.loads(await reader.readline())["error"]
        writer.close()
        with pytest.raises(InputError, match="did you mean 'status'"):
            await ask(rig, "statu")


async def test_a_waiting_replan_is_told_when_the_daemon_stops(rig):
    async with rig.running():
        rig.solver.may_answer.clear()
        waiting = asyncio.create_task(ask(rig, "replan"))
        await rig.until(lambda: len(rig.solver.requests) == 2)
    with pytest.raises(EmsError, match="stopped before it answered"):
        await waiting


def test_denied_access_says_who_may(tmp_path, monkeypatch):
    def deny(*_):
        raise PermissionError

    monkeypatch.setattr("socket.socket.connect", deny)  # file modes do not bind root
    with pytest.raises(EmsError, match=r"no access .* in its group"):
        call(tmp_path, "status", 1)


def test_a_file_cannot_be_the_state_directory(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="it is a file"), state_dir.claim(tmp_path / "file"):
        pass


def test_where_the_state_directory_is_looked_for(tmp_path, monkeypatch):
    own, system = tmp_path / ".local/state/microgrid-ems", tmp_path / "system"
    monkeypatch.setattr(state_dir, "SYSTEM_STATE_DIR", system)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("EMS_STATE_DIR", "STATE_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)
    assert state_dir.find_state_dir(None) == own
    system.mkdir()
    assert (state_dir.find_state_dir(None), state_dir.own_state_dir(None)) == (system, own)
    own.mkdir(parents=True)
    (own / "ems.sock").touch()
    assert state_dir.find_state_dir(None) == own
    monkeypatch.setenv("STATE_DIRECTORY", "a:b")
    assert state_dir.find_state_dir(None) == Path("a")
    monkeypatch.setenv("EMS_STATE_DIR", "c")
    assert state_dir.own_state_dir(None) == Path("c")
    assert state_dir.own_state_dir(Path("d")) == Path("d")
