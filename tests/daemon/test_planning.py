"""When the daemon plans, from what, and what a failure leaves."""

import asyncio
import shutil
from functools import partial

import pytest

from ems.errors import EmsError, InputError
from ems.planning.solve import solve
from ems.site.loading import find_site
from tests.daemon.rig import CHP, ESS, bari, chp_kw, scripted_plan
from tests.forecast.sources.bench import settled

SAMPLE_DAY = find_site("bari").parent / "sample-day.csv"


def fail(request):
    raise EmsError("the solver ended")


def from_file(path):
    return bari(forecast={"sources": [{"kind": "file", "path": str(path)}]})


async def test_plans_come_at_start_up_every_interval_and_a_day_ahead(rig):
    rig.set_time("2026-06-10T12:20+02:00")
    async with rig.running():
        await rig.advance("3h")
    stored = rig.query("SELECT id, reason, summary ->> 'start', summary ->> 'end' FROM plans")
    assert [(n, reason, start[11:16], end[:16]) for n, reason, start, end in stored] == [
        (1, "start_up", "12:20", "2026-06-11T00:00"),
        (2, "interval", "13:01", "2026-06-11T00:00"),
        (3, "day_ahead,interval", "14:01", "2026-06-12T00:00"),
        (4, "interval", "15:01", "2026-06-12T00:00"),
    ]


@pytest.mark.parametrize(
    ("midnight", "steps"), [("2026-03-29T00:00+01:00", 92), ("2026-10-25T00:00+02:00", 100)]
)
async def test_a_day_with_a_clock_change_is_planned_stored_resumed_and_run(rig, midnight, steps):
    site = bari(control={"cycle": "15min", "on_stop": "hold"}, schedule={"retry_after": "6h"})
    rig.set_time(midnight)
    first = rig.now()
    async with rig.running(site):
        assert rig.daemon.planner.active.plan.steps == steps
    rig.field.writes.clear()
    rig.solver.answer = fail
    async with rig.running(site):
        await rig.advance(f"{15 * (steps - 1)}min")
        written = [(at, value) for at, name, value in rig.field.writes if name == CHP]
    edges = [first + n * site.planning.step for n in range(steps)]
    assert written == [(edge, chp_kw(edge)) for edge in edges]


@pytest.mark.parametrize("offset", ["+02:00", "+01:00"])
async def test_a_real_plan_can_begin_in_either_pass_of_the_hour_that_autumn_repeats(rig, offset):
    rig.set_time(f"2026-10-25T02:01{offset}")
    rig.solver.answer = solve
    async with rig.running():
        assert rig.alarms == {}
        assert rig.daemon.planner.active.plan.schedule.index[0].timestamp() == rig.now().timestamp()


async def test_a_plan_starts_from_what_is_measured_and_from_the_running_plan(rig):
    async with rig.running():
        running = rig.daemon.planner.active.plan
        started_at = rig.now()
        await rig.advance("7min")
        rig.field.values |= {"ess.soc_percent": 25.0, "chp1.power_kw": 36.0, "load1.power_kw": 5.0}
        await rig.operations.replan()
    request = rig.solver.requests[-1]
    assert request.start == rig.now()
    assert request.states["ess"] == {"energy_kwh": 141 / 4}
    assert request.states["chp1"]["output_kw"] == 36
    assert request.states["chp1"]["since"] == pytest.approx(started_at.timestamp(), abs=60)
    assert request.running is running.schedule


async def test_an_unmeasured_battery_is_said_so_held_idle_and_planned_once_it_answers(rig):
    rig.field.values[ESS] = 5.0
    soc = rig.field.values.pop("ess.soc_percent")
    async with rig.running():
        await rig.advance("1min")
        assert rig.alarms["unmeasured", "ess"] == "ess has no good soc_percent"
        assert [(hold.device, hold.kw) for hold in rig.solver.requests[-1].holds] == [("ess", 0)]
        assert (rig.field.values[ESS], rig.field.values[CHP]) == (0, 33)
        rig.field.values["ess.soc_percent"] = soc
        await rig.advance("1min")
        assert rig.query("SELECT reason FROM plans")[-1] == ("device_back",)
        assert rig.solver.requests[-1].holds == ()
        assert (rig.field.values[ESS], rig.daemon.state) == (-7, "ok")


async def test_the_first_plan_waits_a_little_for_a_silent_device_but_not_for_ever(rig):
    rig.field.dead.add("pv")
    async with rig.running(bari(control={"cycle": "1s"})):
        await rig.advance("4s")
        assert rig.daemon.state == "starting"
        await rig.advance("2s")
        assert (rig.daemon.state, rig.field.values[CHP]) == ("degraded", 33)


async def test_control_goes_on_during_a_solve_and_requests_share_the_next_one(rig):
    async with rig.running():
        rig.solver.may_answer.clear()
        first = asyncio.create_task(rig.operations.replan())
        await rig.until(lambda: len(rig.solver.requests) == 2)
        later = [asyncio.create_task(rig.operations.replan()) for _ in range(3)]
        await rig.advance("15min")
        assert rig.field.values[CHP] == 34
        rig.solver.may_answer.set()
        answers = await asyncio.gather(first, *later)
    assert [answer["plan_id"] for answer in answers] == [2, 3, 3, 3]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (fail, "the solver ended"),
        (partial(scripted_plan, status="infeasible", message="too cold"), "feasible: too cold"),
        (lambda request: 1 / 0, "ZeroDivisionError"),
    ],
)
async def test_a_failed_solve_leaves_the_running_plan_and_is_retried(rig, answer, cause):
    async with rig.running():
        rig.solver.answer = answer
        with pytest.raises(EmsError, match=cause) as failure:
            await rig.operations.replan()
        assert failure.value.exit_status == 1
        await rig.advance("15min")
        assert cause in rig.alarms["planning", "plan"]
        assert (rig.daemon.state, rig.field.values[CHP]) == ("degraded", 34)
        assert rig.query("SELECT id FROM plans") == [(1,)]
        rig.solver.answer = scripted_plan
        await rig.advance("2min")
        assert rig.query("SELECT id, reason FROM plans") == [(1, "start_up"), (2, "retry")]
        assert rig.daemon.state == "ok"


async def test_a_forecast_file_is_read_for_every_plan(rig, tmp_path):
    path = shutil.copy(SAMPLE_DAY, tmp_path / "forecast.csv")
    rig.set_time("2025-07-15T00:00+02:00")
    async with rig.running(from_file(path)):
        path.write_text(SAMPLE_DAY.read_text().replace("73.4,", "abc,"))
        with pytest.raises(InputError, match=r"forecast.csv, line 3, column load1_kw"):
            await rig.operations.replan()
        path.write_text(SAMPLE_DAY.read_text().replace("73.4,", "99.5,"))
        assert (await rig.operations.replan())["plan_id"] == 2
    assert rig.solver.requests[-1].forecast["load1_kw"].iloc[1] == 99.5


async def test_when_the_forecast_runs_out_the_plan_goes_on_from_earlier_days(rig, tmp_path):
    path = shutil.copy(SAMPLE_DAY, tmp_path / "forecast.csv")
    rig.set_time("2025-07-15T23:40+02:00")
    async with rig.running(from_file(path)):
        await rig.advance("21min")
        assert (rig.daemon.state, rig.daemon.mode) == ("degraded", "plan")
        assert rig.field.values[CHP] > 0
        assert any(kind == "forecast" for kind, _ in rig.alarms)
        days = (SAMPLE_DAY.read_text().replace("07-15", f"07-{day}") for day in (16, 17))
        path.write_text(next(days) + next(days).partition("\n")[2])
        for _ in range(3):  # the file is read, judged and planned from, each in the background
            await rig.advance("1min")
            await settled(rig.daemon.runtime.forecasts)
        assert (rig.daemon.state, rig.alarms) == ("ok", {})


async def test_a_failed_first_plan_is_tried_again_as_soon_as_a_server_comes_up(rig):
    rig.field.dead.add("heat_load")
    rig.solver.answer = fail
    async with rig.running(bari(control={"cycle": "1s"})):
        await rig.advance("10s")
        assert (rig.daemon.state, rig.field.values["pv.limit_setpoint_kw"]) == ("fallback", 50)
        rig.field.dead.clear()
        rig.solver.answer = scripted_plan
        await rig.advance("1s")
        assert rig.daemon.state == "ok"


async def test_a_relaxed_plan_runs_with_an_alarm(rig):
    violations = [{"message": "heat is 23 kW short"}, {"message": "ess ends low"}]
    rig.solver.answer = partial(scripted_plan, status="relaxed", violations=violations)
    async with rig.running():
        assert rig.alarms == {("relaxed", "plan"): "heat is 23 kW short; ess ends low"}
        assert rig.field.values[CHP] == 33
        rig.solver.answer = scripted_plan
        await rig.operations.replan()
        assert not rig.alarms


async def test_a_small_step_back_of_the_clock_keeps_the_plan_and_a_large_one_replans(rig):
    async with rig.running():
        rig.set_time("2026-06-10T07:59:58Z")
        await rig.advance("0s")
        assert (rig.daemon.state, rig.field.values[CHP]) == ("ok", 33)
        rig.set_time("2026-06-10T06:00Z")
        await rig.advance("1min")
        assert (rig.daemon.state, rig.field.values[CHP]) == ("ok", 25)


@pytest.mark.parametrize(
    ("sources", "cause"), [([], "needs a source"), ([{"kind": "points"}], "no forecast")]
)
async def test_a_site_that_can_never_get_a_forecast_is_refused(rig, monkeypatch, sources, cause):
    monkeypatch.setattr("ems.daemon.site_runtime.as_operated", lambda site: (site, ()))
    with pytest.raises(InputError, match=f"forecast.sources.*{cause}"):
        async with rig.running(bari(forecast={"sources": sources})):
            pass
    assert not rig.state_dir.exists()


async def test_a_unit_stopped_by_a_restart_rests_whatever_the_stored_plan_says(rig):
    site = bari(devices={"chp1": {"min_power_kw": 10, "min_down": "30min"}})
    rig.field.values["chp1.running"] = 1.0
    async with rig.running(site):
        assert rig.field.values[CHP] > 0
    rig.field.values["chp1.running"] = 0.0
    stopped_at = rig.now().timestamp()
    async with rig.running(site):
        await rig.advance("25min")
        assert rig.field.values[CHP] == 0
    async with rig.running(site):
        await rig.advance("2min")
        assert rig.solver.requests[-1].states["chp1"]["since"] == stopped_at
        assert rig.field.values[CHP] == 0
        await rig.advance("3min")
        assert rig.field.values[CHP] > 0
