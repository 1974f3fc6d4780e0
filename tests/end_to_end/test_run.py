"""`ems sim`, `ems run` and the operator's commands as separate processes, in real time."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import pytest
import tomlkit

from ems.errors import EmsError
from ems.operations.socket_client import call
from tests.commands import EMS, run_ems
from tests.daemon.rig import merge, query
from tests.end_to_end.sites import connections_on_free_ports, copy_of_bari
from tests.needs import ROOT, need_tool
from tests.processes import wait_for


@contextmanager
def started(log, *arguments):
    command = [*EMS, *map(str, arguments)]
    with (
        log.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()
    assert "Traceback" not in log.read_text()


def port_of(connection):
    return urlsplit(connection["endpoint"]).port


def is_listening(connection):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port_of(connection))) == 0


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """The connections of a running `ems sim`."""
    directory, connections = tmp_path_factory.mktemp("plant"), connections_on_free_ports()
    site = copy_of_bari(directory / "site", connections=connections)
    with started(directory / "log", "sim", "--site", site):
        wait_for(lambda: all(map(is_listening, connections.values())))
        yield connections


def chp1_setpoint_kw(plant):
    """As a Modbus client that we did not write reads it."""
    where = ["-p", str(port_of(plant["chp1"])), "-t", "4:float", "-r", "0", "127.0.0.1"]
    output = subprocess.check_output([need_tool("mbpoll"), "-0", "-B", "-1", "-o", "10", *where])
    return float(re.search(rb"\[0\]:\s+(\S+)", output)[1])


def status_when(state_dir, condition):
    def ask():
        try:
            status = call(state_dir, "status", 60)
        except EmsError:
            return None
        return condition(status) and status

    return wait_for(ask)


def write_forecast(path, load_kw):
    """A load for the next hours, over the SCADA's forecast."""
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    rows = (f"{(hour + timedelta(hours=n)).isoformat()},{load_kw},0\n" for n in range(-1, 4))
    path.write_text("time,load1_kw,load2_kw\n" + "".join(rows))


def load_following_site(tmp_path, plant):
    """chp1 covers half of the load in forecast.csv, so its setpoint is known at any hour."""
    write_forecast(tmp_path / "forecast.csv", 120)
    rule = {"kind": "follow_load", "units": ["chp1"], "bus": "ac", "share": 0.5}
    site = copy_of_bari(
        tmp_path / "site",
        connections=plant,
        forecast={"sources": [{"kind": "points"}, {"kind": "file", "path": "../forecast.csv"}]},
        strategies={"half": {"rules": [rule]}},
        devices={"chp1": {"safe_state": "off"}},  # even at an hour when the import limit needs it
        planning={"strategy": "half", "method": "paper"},
    )
    # Without the loads' meters, no measurement corrects that forecast.
    points = site.with_name("points.csv")
    points.write_text(re.sub(r"(?m)^load\d\.power_kw,.*\n", "", points.read_text()))
    return site


def test_replan_bad_forecast_kill_restart_and_stop(tmp_path, plant):
    site, state_dir = load_following_site(tmp_path, plant), tmp_path / "state"
    run, there = ("run", "--site", site, "--state-dir", state_dir), ("--state-dir", state_dir)

    with started(tmp_path / "first.log", *run) as daemon:
        first_id = status_when(state_dir, lambda status: status["plan_id"])["plan_id"]
        wait_for(lambda: chp1_setpoint_kw(plant) == pytest.approx(60, abs=0.01))

        write_forecast(tmp_path / "forecast.csv", 150)
        answer = json.loads(run_ems("replan", *there, "--json").stdout)
        assert answer["plan_id"] > first_id
        assert {"status", "total_cost", "costs", "gap", "steps", "violations"} <= answer.keys()
        wait_for(lambda: chp1_setpoint_kw(plant) == pytest.approx(75, abs=0.01))
        assert "is in force" in run_ems("replan", *there).stdout

        write_forecast(tmp_path / "forecast.csv", "lots")
        refused = run_ems("replan", *there)
        assert refused.returncode == 2
        assert re.search(r"forecast.csv, line \d, column load1_kw", refused.stderr)
        status = json.loads(run_ems("status", *there, "--json").stdout)
        assert "planning" in [alarm["kind"] for alarm in status["alarms"]]
        assert chp1_setpoint_kw(plant) == pytest.approx(75, abs=0.01)
        daemon.kill()

    gone = run_ems("status", *there)
    assert (gone.returncode, "no daemon is running" in gone.stderr) == (1, True)

    # The forecast is still bad, so only the stored plan can give this setpoint.
    with started(tmp_path / "second.log", *run, "--log-json") as daemon:
        resumed = status_when(state_dir, lambda now: now["devices"]["chp1"]["setpoints"])
        assert resumed["plan_id"] == status["plan_id"]
        setpoints = resumed["devices"]["chp1"]["setpoints"]
        assert setpoints["power_setpoint_kw"] == pytest.approx(75, abs=0.01)
        status_when(state_dir, lambda now: all(a["kind"] != "write" for a in now["alarms"]))
        os.killpg(daemon.pid, signal.SIGINT)
        assert daemon.wait() == 0
    assert chp1_setpoint_kw(plant) == 0
    events = [json.loads(line) for line in (tmp_path / "second.log").read_text().splitlines()]
    assert "stored plan resumed" in [each["event"] for each in events]
    assert {"event", "level", "timestamp"} <= events[0].keys()


def test_the_units_restart_signal_disturbs_no_engine_and_a_stop_still_does(tmp_path):
    """On the site of `ems init`, whose engines would be locked out for their minimum rest."""
    unit = (ROOT / "systemd/microgrid-ems.service").read_text()
    restart = getattr(signal, re.search(r"^RestartKillSignal=(\w+)", unit, re.MULTILINE)[1])
    site, state_dir, connections = (
        tmp_path / "site/site.toml",
        tmp_path / "state",
        connections_on_free_ports(),
    )
    assert run_ems("init", site.parent).returncode == 0
    document = tomlkit.parse(site.read_text()).unwrap()
    changes = {
        "connections": connections,
        "web": {"port": 0},
        "devices": {"grid": {"max_import_kw": 1000}},
    }
    merge(document, changes)
    assert document["devices"]["chp1"]["min_down"]
    site.write_text(tomlkit.dumps(document))
    run, there = ("run", "--site", site, "--state-dir", state_dir), ("--state-dir", state_dir)

    with started(tmp_path / "sim.log", "sim", "--site", site):
        wait_for(lambda: all(map(is_listening, connections.values())))
        with started(tmp_path / "first.log", *run) as daemon:
            status_when(state_dir, lambda status: status["plan_id"])
            assert run_ems("override", "chp1", "80", "--for", "1h", *there).returncode == 0
            wait_for(lambda: chp1_setpoint_kw(connections) == 80)
            began_s = time.time()
            daemon.send_signal(restart)
            assert daemon.wait() == 0
        assert chp1_setpoint_kw(connections) == 80
        with started(tmp_path / "second.log", *run) as daemon:
            status_when(state_dir, lambda now: now["devices"]["chp1"]["setpoints"])
            sql = "SELECT DISTINCT value FROM writes WHERE point = ? AND time_s >= ?"
            assert set(query(state_dir, sql, "chp1.power_setpoint_kw", began_s)) <= {(80,)}
            assert chp1_setpoint_kw(connections) == 80
            daemon.terminate()
            assert daemon.wait() == 0
        assert chp1_setpoint_kw(connections) == 0


def test_shadow_plans_and_records_but_leaves_the_devices_alone(tmp_path, plant):
    site, state_dir = load_following_site(tmp_path, plant), tmp_path / "state"
    write_forecast(tmp_path / "forecast.csv", 100)
    before_kw = chp1_setpoint_kw(plant)
    run = ("run", "--site", site, "--state-dir", state_dir, "--shadow")
    with started(tmp_path / "log", *run) as daemon:
        status_when(state_dir, lambda status: status["state"] in ("ok", "degraded"))
        assert chp1_setpoint_kw(plant) == before_kw
    assert daemon.returncode == 0
    assert query(state_dir, "SELECT DISTINCT outcome FROM writes") == [("shadow",)]
    sql = "SELECT round(max(value)) FROM writes WHERE point = 'chp1.power_setpoint_kw'"
    assert query(state_dir, sql) == [(50,)]


def test_status_imports_nothing_heavy(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "ems", "status", "--state-dir", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    imported = set(re.findall(r"\| +([\w.]+)", result.stderr))
    assert "typer" in imported
    assert not imported & {"pandas", "numpy", "structlog", "asyncua", "pymodbus", "ems.settings"}
