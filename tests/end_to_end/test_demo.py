import json
import os
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from tests.commands import EMS, run_ems
from tests.daemon.rig import query
from tests.end_to_end.sites import connections_on_free_ports, copy_of_bari
from tests.processes import wait_for


def demo(*arguments):
    result = run_ems("demo", "--speed", "max", "--perfect-forecast", "--json", *arguments)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout), result.stderr


def measured(state_dir, point):
    """By minute since the start."""
    sql = "SELECT value FROM measurements WHERE point = ? ORDER BY time_s"
    return [value for (value,) in query(state_dir, sql, point)]


@pytest.mark.timeout(600)
def test_a_whole_day_costs_what_was_planned_and_leaves_nothing_unserved():
    result, progress = demo("--duration", "24h", "--start", "2026-06-10")
    assert result["unserved_kwh"] == pytest.approx(0, abs=1e-6)
    assert result["planned_cost"] > 400
    assert result["metered_cost"] == pytest.approx(result["planned_cost"], rel=0.02)
    assert result["plans"] == 24
    assert result["setpoint_writes"] > 96
    assert len(re.findall(r"^\d\d:\d\d ok ", progress, re.MULTILINE)) == 95
    assert "alarm" not in progress
    assert (result["ideal"], result["breach_s"]) == (False, 0)
    assert 0 < result["peak_kw"] == result["grids"]["grid"]["import"]["peak_kw"] < 200


def test_an_inrush_between_two_cycles_is_metered_and_printed(tmp_path):
    scenario = tmp_path / "faults.toml"
    scenario.write_text(
        'format = 1\n[[faults]]\nkind = "load_step"\ndevice = "load1"\npower_kw = 900\n'
        'start = "140s"\nduration = "8s"\n'
    )
    result = run_ems("demo", "--speed", "max", "--duration", "5min", "--faults", scenario)
    assert re.search(r"Over import limit +8.00 s\n +energy +1\.\d\d kWh", result.stdout)
    assert "Control cycle 1min; typical (assumed) meters and devices" in result.stdout


def test_an_islanded_window_and_a_played_profile_on_a_site_with_hardware(tmp_path):
    """The site's own endpoints and forecast file are not used, or the demo would not run."""
    profile = tmp_path / "profile.csv"
    profile.write_text("time,load1_kw\n2026-06-10T00:00,61\n2026-06-10T00:10,64\n")
    with socket.create_server(("127.0.0.1", 0)) as hardware:
        connections = connections_on_free_ports()
        connections["chp1"]["endpoint"] = f"modbus://127.0.0.1:{hardware.getsockname()[1]}"
        site = copy_of_bari(
            tmp_path / "site",
            connections=connections,
            forecast={"sources": [{"kind": "file", "path": "absent.csv"}]},
            devices={"grid": {"islanded": ["00:30-00:45"]}},
            playback={"profile": str(profile)},
        )
        state_dir = tmp_path / "state"
        when = ("--start", "2026-06-10", "--duration", "1h", "--ideal")
        result, _ = demo("--site", site, "--state-dir", state_dir, *when)
        hardware.setblocking(False)
        with pytest.raises(BlockingIOError):
            hardware.accept()
    assert query(state_dir, "SELECT is_demo FROM origin") == [(1,)]
    load_kw = measured(state_dir, "load1.power_kw")
    assert (load_kw[5], load_kw[15]) == pytest.approx((61, 64), abs=0.1)
    sql = "SELECT time_s % 3600 / 60, read_back FROM writes WHERE point = 'bypass.mode_setpoint'"
    modes = dict(query(state_dir, sql))
    assert (modes[25], modes[30], modes[40], modes[45]) == (0, 2, 2, 0)
    assert measured(state_dir, "grid.power_kw")[31:46] == [0] * 15
    assert result["unserved_kwh"] == pytest.approx(0, abs=1e-6)


def test_a_demo_can_be_asked_for_its_status_and_ends_with_a_summary_on_ctrl_c(tmp_path):
    log = tmp_path / "log"
    with (
        log.open("w") as errors,
        subprocess.Popen(
            [*EMS, "demo", "--duration", "30d"],
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            start_new_session=True,
        ) as running,
    ):
        try:
            wait_for(lambda: "00:15 " in log.read_text())
            state_dir = re.search(r"ems status --state-dir (\S+)", log.read_text())[1]
            assert "following the plan" in run_ems("status", "--state-dir", state_dir).stdout
        finally:
            os.killpg(running.pid, signal.SIGINT)
        summary = running.stdout.read()
    assert running.returncode == 0
    assert re.search(r"Metered cost +\d+\.\d\d EUR", summary)
    assert "Traceback" not in log.read_text()
    assert not Path(state_dir).exists()


@pytest.mark.parametrize(
    "option", ["--speed=0", "--speed=fast", "--duration=0s", "--duration=24", "--start=today"]
)
def test_a_bad_option_is_named(option):
    result = run_ems("demo", option)
    assert result.returncode == 2
    assert result.stderr.startswith(f"error: {option.partition('=')[0]}: ")


@pytest.mark.slow
def test_demand_charges_are_planned_as_they_are_metered_however_often_it_plans(tmp_path):
    assert run_ems("init", tmp_path / "site").returncode == 0
    path = tmp_path / "site/site.toml"
    charges = (
        "demand_charge = [{ price_per_kw = 0.3, expected_peak_kw = 60 },"
        " { tiers = [{ up_to_kw = 150, price = 70 }, { up_to_kw = 300, price = 90 }] }]\n"
        "standing_charge.per_day = 240\n"
    )
    path.write_text(path.read_text().replace("[devices.grid]\n", f"[devices.grid]\n{charges}"))
    result, _ = demo("--site", path, "--duration", "130min", "--start", "2026-06-10")
    costs = result["metered_costs"]
    assert costs["demand_charge"] == pytest.approx(70 + 0.3 * result["peak_kw"])
    assert costs["standing_charge"] == pytest.approx(130 / 6, rel=0.01)
    assert result["plans"] >= 3
    assert result["metered_cost"] == pytest.approx(result["planned_cost"], rel=0.02)
