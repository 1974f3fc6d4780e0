from dataclasses import replace
from datetime import timedelta

import pytest

from ems.planning.solve import solve
from tests.planning.sites import GRID, START, column, forecast, request_for, small_site

STAGES = [{"power_kw": 30, "duration": "1h"}, {"power_kw": 20, "duration": "30min"}]
JOB = {
    "kind": "job",
    "bus": "ac",
    "stages": STAGES,
    "cycles_per_day": 2,
    "working_hours": ["06:00-12:00"],
}


def job_plan(cheap_hours=(), state=None, first_hour=0, hours=24, late=timedelta(0), **settings):
    site = small_site({"grid": GRID, "job": JOB | settings})
    prices = [
        0.1 if h % 24 in cheap_hours else 0.3 + h / 1000
        for h in range(first_hour, first_hour + hours)
    ]
    start = START + timedelta(hours=first_hour)
    request = request_for(site, forecast(site, start, buy=prices))
    return solve(replace(request, states={"job": state or {}}, start=start + late))


def starts(plan):
    return [moment.hour for moment, start in plan.schedule["job.start"].items() if start]


def seen(*changes):
    job, state = small_site({"job": JOB}).devices["job"], {}
    for hour, running in changes:
        state = job.track(state, {"running": running}, START + timedelta(hours=hour))
    return state


def test_cycles_take_the_cheapest_hours_in_which_they_fit_whole_and_apart():
    plan = job_plan(cheap_hours=(2, 3, 8, 9, 11))
    assert starts(plan) == [8, 10]
    assert column(plan, "job.power_kw")[7:13] == [0, 30, 10, 30, 10, 0]


def test_each_day_of_a_longer_plan_gets_its_cycles():
    assert starts(job_plan(hours=48)) == [6, 8, 6, 8]


def test_a_plan_that_ends_early_leaves_to_later_what_still_fits_later():
    assert starts(job_plan(hours=8)) == []
    assert starts(job_plan(hours=10)) == [6]


def test_a_replan_finishes_a_cycle_that_has_begun_and_does_not_repeat_it():
    state = seen((5, 0), (6, 1))
    plan = job_plan((7, 10), state, first_hour=6, hours=18, late=timedelta(minutes=30))
    assert column(plan, "job.power_kw")[:6] == [30, 10, 0, 0, 30, 10]
    assert starts(plan) == [10]
    done = seen((6, 1), (7.5, 0), (8, 1), (9.5, 0))
    assert starts(job_plan((10,), done, first_hour=10, hours=38)) == [6, 10]


def test_a_cycle_does_not_start_in_the_middle_of_a_step():
    assert starts(job_plan((6,), first_hour=6, hours=18, late=timedelta(minutes=20))) == [7, 9]
    assert starts(job_plan((6,), first_hour=6, hours=18, late=timedelta(seconds=1))) == [6, 8]


def test_cycles_that_no_longer_fit_are_reported():
    plan = job_plan(first_hour=9, hours=15)
    assert (plan.status, starts(plan)) == ("relaxed", [9])
    assert plan.message.startswith("job misses 1 of its cycles by 24:00")


@pytest.mark.parametrize(
    ("changes", "waits"),
    [
        ([(6, 0)], False),
        ([(6, 1)], True),
        ([(6, 1), (6.1, 0)], True),
        ([(-18, 1), (-16, 0)], False),
    ],
)
def test_the_start_command_drops_once_the_planned_cycle_is_seen(changes, waits):
    job, planned = small_site({"job": JOB}).devices["job"], {"job.start": 1, "job.cycles_begun": 1}
    assert job.is_blocked("job", seen(*changes), planned, START + timedelta(hours=6.2)) is waits
