import os
import subprocess
import sys
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from ems import startup
from ems.daemon import solver_worker
from ems.daemon.solver_process import SolverProcess
from ems.errors import EmsError, InputError
from ems.history.plans import read_plan_request
from ems.planning.plan import Plan
from tests.daemon.rig import Rig
from tests.needs import ROOT
from tests.processes import is_alive, wait_for

MISBEHAVING = "tests.daemon.misbehaving:solve"
SCRIPTED = "tests.daemon.rig:scripted_plan"


def request(act="answer", limit_s=60, pid_file=None):
    planning = SimpleNamespace(time_limit=timedelta(seconds=limit_s))
    return SimpleNamespace(act=act, pid_file=pid_file, site=SimpleNamespace(planning=planning))


def environment_of(pid):
    return Path(f"/proc/{pid}/environ").read_text().split("\0")


async def pid_of(solver):
    return int((await solver.solve(request())).message)


async def test_one_process_serves_every_solve_whatever_it_raises():
    async with SolverProcess(MISBEHAVING) as solver:
        pid = await pid_of(solver)
        with pytest.raises(InputError, match="bad strategy"):
            await solver.solve(request("refuse"))
        with pytest.raises(EmsError, match="the solver failed: KeyError"):
            await solver.solve(request("raise"))
        assert await pid_of(solver) == pid
    assert not is_alive(pid)


async def test_a_hung_or_crashed_solver_is_replaced(tmp_path):
    async with SolverProcess(MISBEHAVING, margin=timedelta(seconds=0.2)) as solver:
        hung = await pid_of(solver)
        with pytest.raises(EmsError, match="overran its time limit of 100ms"):
            await solver.solve(request("hang", 0.1, tmp_path / "pid"))
        assert not is_alive(hung)
        with pytest.raises(EmsError, match="the solver ended with status"):
            await solver.solve(request("crash"))
        assert await pid_of(solver) != hung


async def test_the_solver_gets_the_share_of_an_ordinary_process():
    async with SolverProcess(MISBEHAVING) as solver:
        assert os.getpriority(os.PRIO_PROCESS, await pid_of(solver)) == max(os.nice(0), 0)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(("given", "threads"), [(None, "1"), ("4", "4")])
async def test_the_solver_keeps_to_one_core_unless_told_otherwise(monkeypatch, given, threads):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    if given:
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", given)
    async with SolverProcess(MISBEHAVING) as solver:
        assert f"OPENBLAS_NUM_THREADS={threads}" in environment_of(await pid_of(solver))


@pytest.mark.parametrize(("daemon", "solver"), [(-20, 0), (-5, 0), (0, 0), (7, 7)])
def test_the_solver_leaves_a_raised_priority_to_control(monkeypatch, daemon, solver):
    changes = [daemon]  # only root could start a real process below 0

    def nice(change):
        changes.append(change)
        return sum(changes)

    monkeypatch.setattr(os, "nice", nice)
    solver_worker._drop_raised_priority()
    assert sum(changes) == solver


async def hang(pid_file):
    async with SolverProcess(MISBEHAVING) as solver:
        await solver.solve(request("hang", pid_file=pid_file))


def test_a_busy_solver_dies_with_a_daemon_that_is_killed(tmp_path):
    pid_file = tmp_path / "pid"
    script = (
        f"import asyncio, pathlib, sys, {__name__} as tests;"
        "asyncio.run(tests.hang(pathlib.Path(sys.argv[1])))"
    )
    with subprocess.Popen([sys.executable, "-c", script, pid_file], cwd=ROOT) as daemon:
        try:
            pid = int(wait_for(lambda: pid_file.exists() and pid_file.read_text()))
            assert is_alive(pid)
        finally:
            daemon.kill()
    assert wait_for(lambda: not is_alive(pid))


async def test_the_child_packs_each_plan_for_the_database(tmp_path, monkeypatch):
    def must_not_run(*_):
        raise AssertionError("the daemon's own process packed a plan")

    monkeypatch.setattr(Plan, "to_json", must_not_run)
    rig = Rig(tmp_path, monkeypatch)
    monkeypatch.setattr(startup, "SolverProcess", lambda: SolverProcess(SCRIPTED))
    async with rig.running():
        active = rig.daemon.planner.active
    plan_id, stored_request, stored_plan = read_plan_request(tmp_path, None)
    assert (plan_id, stored_request) == (active.id, active.request.to_json())
    assert Plan.from_json(stored_plan).schedule.equals(active.plan.schedule)
