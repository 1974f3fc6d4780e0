"""Ranges and frozen values, over a socket and on a clock that the test moves."""

from datetime import timedelta

import pytest

from ems.field.read_monitor import ReadMonitor
from ems.field.station import CycleTime, Station
from tests.field.helpers import LONG_S, NOW, field_on, outcomes, read, read_until, register
from tests.field.servers import BareModbus, exception

FIVE_S = timedelta(seconds=5)
FROZEN = "frozen: the life_counter is unchanged for 5s"
POINTS = [
    register("a.life_counter", 0, table="input", frozen_after=FIVE_S),
    register("a.power_kw", 1, "int16", "input", plausible=(-10, 300)),
    register("a.power_setpoint_kw", 2, plausible=(0, 1), frozen_after=FIVE_S),
    register("b.power_kw", 3, table="input"),
]
LIVE = {"a.life_counter": 1, "a.power_kw": 50, "a.power_setpoint_kw": 60, "b.power_kw": 70}


def at(seconds):
    return NOW + timedelta(seconds=seconds)


@pytest.fixture
async def device():
    async with BareModbus({0: 1, 1: 50, 2: 60, 3: 70}) as server:
        yield server


@pytest.fixture
async def field(device):
    async with field_on(device, *POINTS) as opened:
        yield opened


@pytest.mark.parametrize(
    ("raw", "seen"),
    [
        (300, 300),
        (301, "out of range: 301 is above 300"),
        (65526, -10),
        (32768, "out of range: -32768 is below -10"),
    ],
)
async def test_a_value_out_of_range_is_no_number_until_it_is_back(device, field, raw, seen):
    device.registers[1] = raw
    assert await read(field) == LIVE | {"a.power_kw": seen}
    device.registers[1] = 50
    assert await read(field) == LIVE


async def test_a_still_counter_freezes_only_its_devices_measurements_until_it_moves(device, field):
    for second in range(5):
        assert await read(field, at(second)) == LIVE
    assert await read(field, at(5)) == LIVE | {"a.life_counter": FROZEN, "a.power_kw": FROZEN}
    assert await outcomes(field, {"a.power_setpoint_kw": 60}) == ["ok"]
    device.registers[0] = 0
    assert await read(field, at(6)) == LIVE | {"a.life_counter": 0}


@pytest.mark.parametrize(
    "seconds",
    [
        pytest.param([0, 60, 120], id="slow cycles need two polls"),
        pytest.param([0, 0, 0, 60, 60, 60, 120], id="extra cycles at one instant"),
        pytest.param([0, 60, 60.01, 60.02, 120], id="extra cycles just after one"),
        pytest.param([0, 1, 3600, 3601, 3602, 3603], id="clock set forward"),
        pytest.param([0, 1, 2, -3600, -3599, -3598, -3597], id="clock set back"),
    ],
)
async def test_it_is_frozen_at_the_last_of_these_cycles_and_no_sooner(field, seconds):
    seen = [(await read(field, at(second)))["a.power_kw"] for second in seconds]
    assert seen == [50] * (len(seconds) - 1) + [FROZEN]


async def test_frozen_after_on_another_point_judges_it_alone(device):
    flickering = register("a.voltage_v", 0, table="input", frozen_after=timedelta(minutes=2))
    async with field_on(device, flickering, POINTS[1]) as field:
        seen = [await read(field, at(second)) for second in (0, 40, 80, 120)]
    assert seen[2] == {"a.voltage_v": 1, "a.power_kw": 50}
    assert seen[3] == {"a.voltage_v": "frozen: unchanged for 2min", "a.power_kw": 50}


async def test_a_lost_connection_does_not_thaw(device, field):
    async def absent(request):
        return exception(request, 11)

    for second in (0, 60, 120):
        await read(field, at(second))
    device.script = absent
    assert "does not answer" in (await read(field, at(180)))["a.power_kw"]
    device.script = None
    await read_until(field, {"a.power_kw": FROZEN}, at(600))


async def test_the_alarm_for_frozen_values_does_not_wait_again(device, field):
    watch, alarms = ReadMonitor(), []
    for second in range(7):
        device.registers[0] += second == 6
        alarms.append(watch.faults(await field.read(at(second), LONG_S)))
    message = f"a cannot be read: {FROZEN} (life_counter, power_kw)"
    assert alarms == [{}] * 5 + [{"a": message}, {}]


def test_back_off_ends_by_a_clock_that_runs_fast():
    station = Station(1, POINTS, FIVE_S)
    station.start_cycle(CycleTime(at(0), 0))
    station.back_off(5)
    station.start_cycle(CycleTime(at(60), 60))  # no faster than real time, which has hardly moved
    assert station.is_backing_off
    station.start_cycle(CycleTime(at(120), 60))
    assert not station.is_backing_off
