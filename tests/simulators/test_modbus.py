"""A user's own register map, as other Modbus clients see it."""

import asyncio
import math
import socket
import struct
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest
from pymodbus.client import AsyncModbusTcpClient

from ems.errors import EmsError, InputError
from ems.site.connections import Connection
from ems.site.points import ModbusAddress, Point
from simulators.plant import Plant
from simulators.server import PlantServer
from tests.needs import need_tool
from tests.simulators.plants import (
    ENGINES,
    GRID,
    START,
    UNHEATED_BATTERY,
    WIND,
    conditions_of,
    load,
    plant_of,
    site_of,
)

FREE = {"plc": Connection(endpoint="modbus://127.0.0.1:0")}


def point(name, table, address, type_name, *, unit=1, on="plc", form=(), length=None, **scaling):
    at = ModbusAddress(unit, table, address, type_name, *form, length=length)
    return Point(name, "setpoint" in name or "command" in name, on, at, **scaling)


def lab(load_kw=123.456):
    chp = ENGINES | {"initial_output_kw": 25}
    return plant_of(grid=GRID, chp=chp, ess=UNHEATED_BATTERY, lab=load(load_kw))


@asynccontextmanager
async def serving(plant, *points):
    async with PlantServer(plant, points, FREE) as server:
        port = server.connections["plc"].port
        async with AsyncModbusTcpClient("127.0.0.1", port=port, timeout=30, retries=0) as client:
            yield server, client


def words(form, *values):
    packed = struct.pack(f">{form}", *values)
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


async def test_types_orders_scale_offset_and_sign():
    cases = [
        ("float32", {}, [0x42F6, 0xE979]),
        ("float32", {"form": ("little", "big")}, [0xE979, 0x42F6]),
        ("float32", {"form": ("big", "little")}, [0xF642, 0x79E9]),
        ("float32", {"form": ("little", "little")}, [0x79E9, 0xF642]),
        ("float64", {}, words("d", 123.456)),
        ("int16", {"scale": 0.1, "sign": -1}, words("h", -1235)),
        ("uint16", {"scale": 0.5, "offset": 100}, [47]),
        ("int16", {"scale": 0.001}, [32767]),
        ("uint16", {"sign": -1}, [0]),
        ("uint32", {"scale": 0.001}, words("I", 123456)),
        ("int64", {"scale": 0.001, "sign": -1, "form": ("little",)}, words("q", -123456)[::-1]),
    ]
    for type_name, options, expected in cases:
        served = point("lab.power_kw", "input", 10, type_name, **options)
        async with serving(lab(), served) as (_, client):
            reply = await client.read_input_registers(10, count=len(expected))
            assert reply.registers == expected, (type_name, options)


async def test_units_and_tables_are_apart_and_the_rest_is_refused():
    points = [
        point("chp.power_kw", "input", 0, "uint16", unit=0),
        point("ess.soc_percent", "input", 0, "uint16", unit=7),
        point("chp.oil_pressure_bar", "input", 1, "uint16", unit=7),
        point("lab.power_kw", "holding", 0, "uint16", unit=7),
        point("chp.running", "discrete", 3, "bool", unit=7),
        point("chp.power_setpoint_kw", "holding", 4, "float32", unit=7),
    ]
    async with serving(lab(), *points) as (_, client):
        assert (await client.read_input_registers(0, device_id=0)).registers == [25]
        assert (await client.read_input_registers(0, count=2, device_id=7)).registers == [60, 0]
        assert (await client.read_holding_registers(0, device_id=7)).registers == [123]
        assert (await client.read_discrete_inputs(3, device_id=7)).bits[0]
        assert (await client.read_input_registers(0, device_id=1)).exception_code == 11
        for refused in (
            await client.read_input_registers(0, count=3, device_id=7),
            await client.read_coils(3, device_id=7),
            await client.write_register(0, 1, device_id=7),
            await client.write_register(5, 1, device_id=7),
        ):
            assert refused.exception_code == 2


async def test_a_write_reads_back_at_once_and_acts_from_the_present():
    points = [
        point("ess.power_setpoint_kw", "holding", 0, "int16", scale=0.1, sign=-1),
        point("ess.mirror", "holding", 0, "int16"),
        point("chp.power_setpoint_kw", "holding", 1, "float32"),
        point("chp.run_command", "coil", 0, "bool"),
    ]
    async with serving(lab(), *points) as (server, client):
        assert (await client.read_holding_registers(0, count=3)).registers == words("hf", 0, 25)
        await server.advance_to(START + timedelta(hours=1))
        await client.write_registers(0, words("hf", 200, 80))
        assert (await client.read_holding_registers(0, count=3)).registers == words("hf", 200, 80)
        await server.advance_to(START + timedelta(hours=2))
        assert server.plant.read("ess.soc_percent") == pytest.approx(60 + 18)
        assert server.plant.read("chp.power_kw") == pytest.approx(80)

        await client.write_registers(1, words("f", math.nan))
        assert (await client.write_register(0, 9999)).registers == [9999]
        assert (await client.read_holding_registers(0, count=3)).registers == words("hf", 400, 80)
        await client.write_coil(0, False)
        await server.advance_to(START + timedelta(hours=3))
        assert server.plant.read("chp.power_kw") == 0


async def test_an_energy_counter_rolls_over():
    counter = point("grid.import_kwh", "input", 0, "uint16", scale=0.001)
    async with serving(lab(load_kw=125), counter) as (server, client):
        await server.advance_to(START + timedelta(hours=1))
        assert (await client.read_input_registers(0)).registers == [100_000 - 65_536]


async def test_forecast_arrays_cover_today_and_tomorrow_and_roll_over():
    site = site_of({"lab": load("kw")}, timezone="Europe/Rome", planning={"step": "1h"})
    midnight = datetime(2026, 3, 27, 23, tzinfo=UTC)  # tomorrow has 23 hours
    series = {"kw": lambda steps: (steps - midnight) / timedelta(hours=1), "price": 0.25}
    plant = Plant(site, conditions_of(site, series), midnight + timedelta(hours=9))
    points = [
        point("forecast.start", "input", 0, "uint32"),
        point("forecast.step_s", "input", 2, "uint16"),
        point("forecast.KW", "input", 100, "float32", length=50),
        point("forecast.price", "input", 300, "int16", length=50, scale=0.01),
    ]
    async with serving(plant, *points) as (server, client):
        for hours in (0, 24):
            start = midnight + timedelta(hours=hours)
            await server.advance_to(start)
            head = await client.read_input_registers(0, count=3)
            assert head.registers == words("IH", int(start.timestamp()), 3600)
            array = await client.read_input_registers(100, count=100)
            assert array.registers == words("50f", *range(hours, hours + 47), *[math.nan] * 3)
            assert (await client.read_input_registers(300, count=50)).registers == [25] * 50


def test_weather_arrays_that_the_sample_day_lacks_are_refused():
    plant = plant_of({"wind_kw": 5}, grid=GRID, wind=WIND)
    weather = point("forecast.wind_speed_m_s", "input", 0, "float32", length=192)
    with pytest.raises(InputError, match=r"forecast\.sample_day: has no wind_speed_m_s"):
        PlantServer(plant, [weather], FREE)


async def test_connections_to_one_endpoint_share_its_server():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    gateway = Connection(endpoint=f"modbus://localhost:{port}")
    points = [
        point("chp.power_kw", "input", 0, "uint16", on="a"),
        point("lab.power_kw", "input", 1, "uint16", on="b"),
    ]
    async with (
        PlantServer(lab(), points, {"a": gateway, "b": gateway}),
        AsyncModbusTcpClient("127.0.0.1", port=port, timeout=30) as client,
    ):
        assert (await client.read_input_registers(0, count=2)).registers == [25, 123]


async def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"modbus://127.0.0.1:{taken.getsockname()[1]}"
        points = [point("chp.power_kw", "input", 0, "uint16")]
        with pytest.raises(
            EmsError, match=f"'plc' cannot listen on {endpoint}: the port is in use"
        ):
            async with PlantServer(lab(), points, {"plc": Connection(endpoint=endpoint)}):
                pass


async def test_mbpoll_writes_a_setpoint_and_reads_the_output():
    mbpoll = need_tool("mbpoll")
    points = [
        point("chp.power_setpoint_kw", "holding", 0, "float32"),
        point("chp.power_kw", "input", 0, "float32"),
    ]
    async with PlantServer(lab(), points, FREE) as server:

        async def run(table, *values):
            port = server.connections["plc"].port
            options = f"-p {port} -0 -B -1 -o 10 -r 0 -t {table}:float 127.0.0.1".split()
            pipe = asyncio.subprocess.PIPE
            process = await asyncio.create_subprocess_exec(mbpoll, *options, *values, stdout=pipe)
            output, _ = await process.communicate()
            assert process.returncode == 0
            return output.decode().split()

        await run(4, "72.5")
        await server.advance_to(START + timedelta(minutes=5))
        assert (await run(3))[-2:] == ["[0]:", "72.5"]
