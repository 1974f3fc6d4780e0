import asyncio
import math
from datetime import UTC, datetime, timedelta

import pytest

from ems.times.clock import RealClock, SimulatedClock

START = datetime(2026, 6, 10, tzinfo=UTC)
MINUTE = timedelta(minutes=1)


def simulated(speed):
    plant_times = []

    async def advance_to(moment):
        plant_times.append(moment)

    return SimulatedClock(START, speed, advance_to), plant_times


async def woken_soon(clock, moment, planning_since=None):
    wake = asyncio.Event()
    asyncio.get_running_loop().call_later(0.02, wake.set)
    await clock.wait_until(moment, wake, planning_since)


async def test_the_real_clock_waits_until_the_moment_unless_it_is_woken():
    clock = RealClock()
    moment = clock.now() + timedelta(milliseconds=20)
    await clock.wait_until(moment, asyncio.Event(), None)
    assert clock.now() >= moment
    await woken_soon(clock, moment + 60 * MINUTE)
    assert clock.now() < moment + 60 * MINUTE


@pytest.mark.parametrize(("speed", "minutes_during_solve"), [(math.inf, 0), (1e9, 5)])
async def test_how_far_simulated_time_runs_during_a_solve(speed, minutes_during_solve):
    clock, plant_times = simulated(speed)
    await woken_soon(clock, START + MINUTE, planning_since=START)
    assert clock.now() == START, "the first plan is always waited for"
    await clock.wait_until(START + MINUTE, asyncio.Event(), None)
    for _ in range(7):
        await woken_soon(clock, clock.now() + MINUTE, planning_since=START + MINUTE)
    assert plant_times == [START + n * MINUTE for n in range(1, minutes_during_solve + 2)]
    assert clock.now() == plant_times[-1]


async def test_a_slow_simulated_clock_does_not_jump_early_when_it_is_woken():
    clock, plant_times = simulated(speed=0.01)
    await woken_soon(clock, START + MINUTE)
    assert (clock.now(), plant_times) == (START, [])
