"""Dead and slow devices. A wait of FOREVER that is wrongly spent ends in the test's time-out."""

import asyncio
from datetime import timedelta

import pytest
from structlog.testing import capture_logs

from ems.field.field import Field
from ems.field.station import Station
from tests.field.helpers import (
    LONG_S,
    NOW,
    answers,
    connection,
    field_on,
    free_port,
    outcomes,
    read,
    read_until,
    register,
    until,
)
from tests.field.servers import BareModbus, Gate, exception, silence

FOREVER = 3600
X = register("a.x", 0)
BEHIND_GATEWAY = register("b.x", 0, unit=2), X
TOO_OLD = "too old: the device answers too slowly"


def only_unit_2(script):
    async def for_unit_2(request):
        return await script(request) if request.unit == 2 else None

    return for_unit_2


def events(logs):
    return [entry["event"] for entry in logs]


async def test_a_device_that_is_off_at_start_up_joins_later_and_is_logged_once():
    server = BareModbus({0: 5}, free_port())
    cause = f"cannot connect: nothing listens on port {server.port}"
    with capture_logs() as logs:
        async with field_on(server, *BEHIND_GATEWAY) as field:
            for _ in range(3):
                assert await read(field) == {"b.x": cause, "a.x": cause}
            assert await outcomes(field, {"a.x": 1}, FOREVER) == [f"not sent: {cause}"]
            async with server:
                await read_until(field, {"a.x": 5, "b.x": 5})
    assert events(logs) == ["connection lost", "connection restored"]
    assert (logs[0]["connection"], logs[0]["cause"]) == ("plc", cause)
    assert server.writes == []


async def test_repeated_failures_are_logged_once_and_backed_off():
    async def hang_up(request):
        raise ConnectionError

    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        server.script = hang_up
        cycles = 0
        with capture_logs() as logs:
            while server.accepted < 3:
                await read(field)
                cycles += 1
    assert events(logs) == ["connection lost"]
    assert cycles > 10 * server.accepted


def test_the_back_off_doubles_up_to_five_seconds_and_starts_afresh(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("ems.field.station.time.monotonic", lambda: clock[0])
    station = Station(1, [X], timedelta(seconds=5))

    def back_off_after_failure():
        began = clock[0]
        station.fail("off")
        while station.is_backing_off:
            clock[0] += 0.125
        return clock[0] - began

    assert [back_off_after_failure() for _ in range(7)] == [0.25, 0.5, 1, 2, 4, 5, 5]
    station.recover()
    assert back_off_after_failure() == 0.25


async def test_a_silent_device_is_waited_for_only_once():
    async with BareModbus({0: 5}) as healthy, BareModbus({}) as silent:
        silent.script = silence
        connections = {"plc": connection(healthy), "mute": connection(silent, timeout="1h")}
        async with Field(connections, [X, register("b.x", 0, on="mute")]) as field:
            await read_until(field, {"a.x": 5}, wait_s=0.2)
            for value in range(3):
                assert await outcomes(field, {"a.x": value}, FOREVER) == ["ok"]
                assert await read(field, wait_s=FOREVER) == {"a.x": value, "b.x": "no reply yet"}
            await until(lambda: silent.requests)
    assert len(silent.requests) == 1


async def test_a_time_out_drops_the_old_values():
    async with BareModbus({0: 5}) as server, field_on(server, X, timeout="300ms") as field:
        await read_until(field, {"a.x": 5})
        server.script = silence
        snapshot = await field.read(NOW, LONG_S)
    assert answers(snapshot) == {"a.x": "no reply within 300ms"}
    assert snapshot.good("a") == {}


async def test_a_socket_dropped_between_cycles_is_replaced():
    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        await read(field)
        await server.drop_sockets()
        server.registers[0] = 6
        await read_until(field, {"a.x": 6})
    assert server.accepted == 2


async def test_a_late_poll_serves_the_next_snapshot_with_its_own_time_until_it_is_too_old():
    async with BareModbus({0: 5}) as server, field_on(server, X, timeout="20s") as field:
        first = server.script = Gate()
        assert await read(field, NOW, 0.01) == {"a.x": "no reply yet"}
        await until(lambda: server.requests)
        server.script = silence
        first.opened.set()
        later = NOW + timedelta(seconds=60)
        snapshot = await read_until(field, {"a.x": 5}, later, wait_s=0)
        assert (snapshot.time, snapshot.readings["a.x"].time) == (later, NOW)
        assert await read(field, later + timedelta(seconds=1), 0) == {"a.x": TOO_OLD}


async def test_a_device_known_to_be_slow_is_not_waited_for():
    async def slowly(request):
        await asyncio.sleep(0.6)

    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        server.script = slowly
        assert await read(field) == {"a.x": 5}
        server.script, server.registers[0] = None, 6
        assert await read(field, wait_s=0.5) == {"a.x": 5}
        await read_until(field, {"a.x": 6})
        server.registers[0] = 7
        assert await read(field) == {"a.x": 7}


async def test_a_clock_that_jumps_does_not_age_fresh_readings():
    async with BareModbus({0: 5}) as server, field_on(server, X, timeout="10s") as field:
        for minute in range(50):
            server.registers[0] = minute
            assert await read(field, NOW + timedelta(minutes=minute)) == {"a.x": minute}


@pytest.mark.parametrize("gives_up_by", ["its wait", "being cancelled"])
async def test_a_write_that_was_given_up_is_never_sent(gives_up_by):
    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        gate = server.script = Gate()
        await read(field, wait_s=0.01)
        if gives_up_by == "its wait":
            assert await outcomes(field, {"a.x": 1}, 0.01) == ["not sent: the wait ran out"]
        else:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(field.write({"a.x": 1}, FOREVER), 0.01)
        gate.opened.set()
        assert await outcomes(field, {"a.x": 2}) == ["ok"]
    assert server.writes == [(0, 2)]


async def test_a_slow_device_gets_the_cycles_write_before_its_poll():
    async def slowly(request):
        await asyncio.sleep(0.6)

    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        server.script = slowly
        await read(field)
        server.script = None
        await read(field, wait_s=0.5)
        assert await outcomes(field, {"a.x": 9}) == ["ok"]
        await until(lambda: len(server.requests) == 4)
    assert [request.function for request in server.requests] == [3, 16, 3, 3]


async def test_a_unit_that_the_gateway_reports_dead_costs_no_socket():
    async def absent(request):
        return exception(request, 11)

    cause = "unit 2 does not answer the gateway (Modbus exception 11)"
    async with BareModbus({0: 5}) as gateway, field_on(gateway, *BEHIND_GATEWAY) as field:
        gateway.script = only_unit_2(absent)
        with capture_logs() as logs:
            assert await read(field) == {"b.x": cause, "a.x": 5}
            gateway.script = None
            await read_until(field, {"b.x": 5})
    assert gateway.accepted == 1
    assert events(logs) == ["unit lost", "unit restored"]


async def test_asking_a_silent_unit_again_gives_way_to_the_others():
    async def absent(request):
        return exception(request, 11)

    def requests_to_unit_2():
        return sum(request.unit == 2 for request in gateway.requests)

    async with (
        BareModbus({0: 5}) as gateway,
        field_on(gateway, *BEHIND_GATEWAY, timeout="8s") as field,
    ):
        gateway.script = only_unit_2(absent)
        cause = (await read(field))["b.x"]
        gateway.script = only_unit_2(silence)
        while requests_to_unit_2() < 2:
            assert (await read(field))["a.x"] == 5
        assert await outcomes(field, {"a.x": 6}) == ["ok"]
        # Had the probe run into its time-out, that would be the cause now.
        assert await read(field) == {"b.x": cause, "a.x": 6}
        gateway.script = None
        await read_until(field, {"b.x": 6})


async def test_leaving_closes_the_socket_of_a_request_under_way():
    async with BareModbus({0: 5}) as server:
        gate = server.script = Gate()
        async with field_on(server, X, timeout="1h") as field:
            await read(field, wait_s=0)
            await until(lambda: server.requests)
        gate.opened.set()
        await until(lambda: not server.sockets)
        assert await outcomes(field, {"a.x": 1}) == ["not sent: the connection is closed"]


async def test_a_snapshot_cannot_be_changed():
    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        snapshot = await field.read(NOW, LONG_S)
    with pytest.raises(TypeError):
        snapshot.readings["a.x"] = None
