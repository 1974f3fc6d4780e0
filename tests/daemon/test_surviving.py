"""Reloads, faults of the program itself, a failing solver and a stepping clock."""

import asyncio
import os
import signal
import socket
from datetime import timedelta

import pytest

from ems.daemon.solver_process import SolverProcess
from ems.errors import EmsError, InputError
from ems.site.loading import load_site
from ems.startup import reload_on_hangup
from tests.daemon.rig import CHP, ESS, bari
from tests.daemon.test_solver import MISBEHAVING, pid_of, request
from tests.daemon.test_systemd import drain
from tests.end_to_end.sites import copy_of_bari
from tests.operations.helpers import do
from tests.processes import is_alive


def fail(_):
    raise EmsError("the solver overran its time limit")


@pytest.fixture
def site_file(tmp_path):
    tables = {"forecast": {"sources": [{"kind": "sample_day"}]}}
    return copy_of_bari(tmp_path / "site", control={"cycle": "1min", "balance": False}, **tables)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


async def test_sighup_takes_a_changed_limit_without_stopping_the_units(rig, site_file):
    async with rig.running(load_site(site_file), read_site=lambda: load_site(site_file)):
        reload_on_hangup(rig.daemon)
        edit(site_file, "max_charge_kw = 44", "max_charge_kw = 5")
        os.kill(os.getpid(), signal.SIGHUP)
        await rig.until(lambda: rig.daemon.site.devices["ess"].max_charge_kw == 5)
        await rig.advance("2min")
        assert rig.solver.requests[-1].site.devices["ess"].max_charge_kw == 5
        assert (rig.field.values[ESS], rig.daemon.state) == (-5, "ok")
        assert {value for _, value in rig.field.written(CHP)} == {33}
    asyncio.get_running_loop().remove_signal_handler(signal.SIGHUP)


async def test_an_invalid_site_is_told_and_the_old_one_runs_on(rig, site_file):
    async with rig.running(load_site(site_file), read_site=lambda: load_site(site_file)):
        edit(site_file, "max_charge_kw = 44", "max_charge_kw = -1")
        with pytest.raises(InputError, match=r"site.toml, line \d+.*max_charge_kw"):
            await rig.daemon.reload()
        await rig.advance("16min")
        assert "runs as before" in rig.alarms["site", "file"]
        assert (rig.field.values[CHP], rig.daemon.state) == (34, "degraded")
        edit(site_file, "max_charge_kw = -1", "max_charge_kw = 44")
        await rig.daemon.reload()
        assert not rig.alarms


async def test_a_plan_for_other_equipment_is_dropped_if_no_new_one_comes(rig, site_file):
    rig.field.values["heat_load.power_kw"] = 15.0
    async with rig.running(load_site(site_file), read_site=lambda: load_site(site_file)):
        edit(site_file, "max_charge_kw = 44", "max_charge_kw = 5")
        rig.solver.answer = fail
        await rig.daemon.reload()
        await rig.advance("3min")
        assert rig.daemon.mode == "rule"


async def test_a_device_that_a_reload_removes_is_left_safe(rig, site_file):
    async with rig.running(load_site(site_file), read_site=lambda: load_site(site_file)):
        without = '[strategies.bare]\nwithout = ["ess"]\n\n[planning]\nstrategy = "bare"'
        edit(site_file, "[planning]", without)
        assert rig.field.values[ESS] == -7
        await rig.daemon.reload()
        assert rig.field.values[ESS] == 0


async def test_a_removed_point_takes_its_alarm_along(rig, site_file):
    rig.field.refused.add(ESS)
    async with rig.running(load_site(site_file), read_site=lambda: load_site(site_file)):
        assert ("write", ESS) in rig.alarms
        without = '[strategies.bare]\nwithout = ["ess"]\n\n[planning]\nstrategy = "bare"'
        edit(site_file, "[planning]", without)
        await rig.daemon.reload()
        assert ("write", ESS) not in rig.alarms


async def test_a_stop_before_the_first_cycle_after_a_reload_leaves_the_safe_state(rig, site_file):
    async with rig.running(load_site(site_file), read_site=lambda: load_site(site_file)):
        await rig.daemon.reload()
        assert (rig.daemon.snapshot, rig.field.values[CHP]) == (None, 33)
    assert rig.field.values[CHP] == 0


async def test_a_reload_does_not_forget_the_safe_state_that_a_pause_owes(rig, site_file):
    async with rig.running(load_site(site_file), read_site=lambda: load_site(site_file)):
        rig.field.dead.add("chp1")
        await do(rig, "pause", safe_state=True)
        await rig.advance("6min")
        await rig.daemon.reload()
        assert rig.field.values[CHP] == 33
        rig.field.dead.clear()
        await rig.advance("2min")
        assert rig.field.values[CHP] == 0


async def test_a_pause_holds_even_while_control_fails(rig, monkeypatch):
    async with rig.running():
        monkeypatch.setattr("ems.control.controller.track", lambda *_: 1 / 0)
        await rig.advance("1min")
        await do(rig, "pause")
        rig.field.values[CHP] = 50.0
        await rig.advance("6min")
        assert (rig.daemon.state, rig.field.values[CHP]) == ("paused", 50)


async def test_a_failing_solver_takes_the_site_down_the_ladder_and_back(rig):
    rig.set_time("2026-06-10T12:00+02:00")
    rig.field.values["heat_load.power_kw"] = 15.0
    async with rig.running(bari(control={"cycle": "15min"}, schedule={"retry_after": "1h"})):
        rig.solver.answer = fail
        await rig.advance("11h")
        assert (rig.daemon.state, rig.daemon.mode) == ("degraded", "old_plan")
        await rig.advance("90min")
        assert (rig.daemon.state, rig.daemon.mode) == ("fallback", "rule")
        assert (rig.field.values[CHP], rig.field.values["b1.heat_setpoint_kw"]) == pytest.approx(
            (0, 15)
        )
        rig.solver.answer = type(rig.solver)().answer
        await rig.advance("90min")
        assert (rig.daemon.mode, ("no_plan", "plan") in rig.alarms) == ("plan", False)


async def test_a_fault_in_control_goes_safe_and_starves_the_watchdog(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        async with rig.running():
            with monkeypatch.context() as broken:
                broken.setattr("ems.control.controller.track", lambda *_: 1 / 0)
                drain(systemd), rig.field.writes.clear()
                await rig.advance("3min")
                assert "ZeroDivisionError" in rig.alarms["control", "cycle"]
                assert (rig.field.values[CHP], rig.daemon.state) == (0, "fallback")
                assert set(drain(systemd)) == {"STATUS=fallback"}
                assert not rig.field.written("chp1.heartbeat")
            await rig.advance("1min")
            assert (rig.field.values[CHP], rig.daemon.state) == (33, "ok")
            assert "WATCHDOG=1" in drain(systemd)[-1]


async def test_a_step_of_the_clock_past_the_plans_end_brings_a_new_plan(rig):
    async with rig.running():
        rig.set_time("2026-06-13T09:00Z")
        await rig.advance("2min")
        assert (rig.daemon.state, rig.field.values[CHP]) == ("ok", 37)
        assert 0 not in [value for _, value in rig.field.written(CHP)]


async def test_a_solve_that_is_given_up_cannot_answer_the_next(tmp_path):
    async with SolverProcess(MISBEHAVING, margin=timedelta(minutes=1)) as solver:
        first = await pid_of(solver)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(solver.solve(request("hang", pid_file=tmp_path / "pid")), 0.2)
        assert (await pid_of(solver) != first, is_alive(first)) == (True, False)
