"""Links that keep dropping and coming back, each time too briefly for a read alarm."""

from datetime import timedelta

from ems.field.snapshot import Snapshot
from tests.daemon.rig import Rig
from tests.field.helpers import NOW, field_on, read, read_until, register, until
from tests.field.servers import BareModbus, exception

X = register("a.x", 0)
FLAPPING = "the connection plc keeps dropping and coming back: the device closed the connection"


def minute(minutes):
    return NOW + timedelta(minutes=minutes)


async def hang_up(request):
    raise ConnectionError


async def drop_out(server, field, now, script=hang_up):
    """One failed poll. Returns the flapping links once the device is back."""
    healthy = await read(field, now)
    server.script = script
    assert await read(field, now) != healthy
    server.script = None
    return (await read_until(field, healthy, now)).flapping_links


async def flapping_at(field, now):
    return (await read_until(field, {"a.x": 5}, now)).flapping_links


async def test_three_dropouts_are_flapping_until_the_link_has_been_steady():
    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        seen = [await drop_out(server, field, minute(n)) for n in (0, 1, 2, 5)]
        assert seen == [{}, {}, {"plc": FLAPPING}, {"plc": FLAPPING}]
        assert await flapping_at(field, minute(8))
        assert not await flapping_at(field, minute(10))


async def test_rare_dropouts_are_not_flapping():
    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        assert not any([await drop_out(server, field, minute(3 * n)) for n in range(5)])


async def test_one_long_outage_is_one_dropout():
    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        await read(field)
        server.script = hang_up
        while server.accepted < 4:
            await read(field)
        server.script = None
        assert not await flapping_at(field, NOW)


async def test_a_clock_that_is_set_back_does_not_prolong_it():
    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        for _ in range(3):
            await drop_out(server, field, NOW)
        assert await flapping_at(field, minute(-600))
        assert not await flapping_at(field, minute(-595))


async def test_a_modbus_device_may_close_an_idle_socket():
    async with BareModbus({0: 5}) as server, field_on(server, X) as field:
        for _ in range(5):
            assert not await flapping_at(field, NOW)
            await server.drop_sockets()
            await until(lambda: not field._links["plc"].driver.connected)


async def test_one_unit_behind_a_gateway_is_named():
    async def unit_2_is_absent(request):
        return exception(request, 11) if request.unit == 2 else None

    points = X, register("b.x", 0, unit=2)
    async with BareModbus({0: 5}) as server, field_on(server, *points) as field:
        for _ in range(3):
            flapping = await drop_out(server, field, NOW, unit_2_is_absent)
    assert flapping == {
        "plc": "the connection plc to unit 2 keeps dropping and coming back: "
        "unit 2 does not answer the gateway (Modbus exception 11)"
    }


async def test_the_daemon_raises_and_clears_the_alarm(tmp_path, monkeypatch):
    rig, flapping = Rig(tmp_path, monkeypatch), {"plc": FLAPPING}
    read_points = rig.field.read

    async def read_with_links(now, wait_s):
        return Snapshot(now, (await read_points(now, wait_s)).readings, dict(flapping))

    rig.field.read = read_with_links
    async with rig.running():
        assert rig.alarms["link", "plc"] == FLAPPING
        flapping.clear()
        await rig.advance("1min")
        assert ("link", "plc") not in rig.alarms
