"""Numbers in registers, against pymodbus's server and mbpoll."""

import asyncio
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ems.field.conversion import from_raw, is_within_resolution, to_raw
from ems.field.driver import Refused
from ems.field.field import Field
from ems.field.modbus.registers import encode, plan_blocks
from ems.site.points import REGISTERS_BY_TYPE
from tests.field.helpers import LONG_S, NOW, connection, field_on, outcomes, read, register
from tests.field.servers import BareModbus, pymodbus_server
from tests.needs import need_tool

LAYOUTS = [
    ("float32", "big", "big", 123.456, [0x42F6, 0xE979]),
    ("float32", "little", "big", 123.456, [0xE979, 0x42F6]),
    ("float32", "big", "little", 123.456, [0xF642, 0x79E9]),
    ("float32", "little", "little", 123.456, [0x79E9, 0xF642]),
    ("bool", "big", "big", 1, [0x0001]),
    ("int16", "big", "big", -2, [0xFFFE]),
    ("int16", "big", "little", -2, [0xFEFF]),
    ("uint16", "little", "big", 65534, [0xFFFE]),
    ("int32", "big", "big", -100_000, [0xFFFE, 0x7960]),
    ("uint32", "little", "big", 0xF1020304, [0x0304, 0xF102]),
    ("int64", "big", "big", -2, [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE]),
    ("uint64", "little", "big", 0x0001_0203_0405_0607, [0x0607, 0x0405, 0x0203, 0x0001]),
    ("float64", "big", "big", math.pi, [0x4009, 0x21FB, 0x5444, 0x2D18]),
    ("float64", "little", "little", math.pi, [0x182D, 0x4454, 0xFB21, 0x0940]),
]


def decode(address, registers):
    [block] = plan_blocks({"point": address}, 125, ())
    return block.decode(registers)["point"]


@pytest.mark.parametrize(("type", "words", "bytes", "value", "registers"), LAYOUTS)
async def test_each_layout_is_read_and_written(type, words, bytes, value, registers):
    layout = {"word_order": words, "byte_order": bytes}
    points = register("a.in", 0, type, "input", **layout), register("a.out", 0, type, **layout)
    async with (
        pymodbus_server(input=registers, holding=[0] * 4) as server,
        field_on(server, *points) as field,
    ):
        assert (await read(field))["a.in"] == pytest.approx(value, rel=1e-7)
        assert await outcomes(field, {"a.out": value}) == ["ok"]
        assert await server.async_getValues(1, 3, 0, len(registers)) == registers


async def test_bits_are_read_and_written():
    points = [register(f"a.coil{n}", n, "bool", "coil") for n in range(10)]
    points += [register(f"a.switch{n}", n, "bool", "discrete") for n in range(2)]
    async with (
        pymodbus_server(coil=[False] * 9 + [True], discrete=[False, True]) as server,
        field_on(server, *points) as field,
    ):
        assert list((await read(field)).values()) == [0] * 9 + [1, 0, 1]
        assert await outcomes(field, {"a.coil2": 1, "a.coil9": 0}) == ["ok", "ok"]
        assert await server.async_getValues(1, 1, 0, 10) == [False, False, True] + [False] * 7


async def test_scale_offset_and_sign_apply_both_ways():
    point = register("ess.power_kw", 0, "int16", scale=0.1, offset=5, sign=-1)
    async with pymodbus_server(holding=[123]) as server, field_on(server, point) as field:
        assert await read(field) == {"ess.power_kw": -17.3}
        (result,) = await field.write({"ess.power_kw": 20.04}, LONG_S)
        assert (result.value, result.read_back, result.outcome) == (20.04, 20.0, "ok")
        assert await server.async_getValues(1, 3, 0, 1) == [65536 - 250]


@pytest.mark.parametrize("unit", [0, 7, 255])
async def test_the_unit_id_goes_on_the_wire(unit):
    point = register("a.x", 0, unit=unit)
    async with BareModbus({0: 5}) as server, field_on(server, point) as field:
        assert await read(field) == {"a.x": 5}
        assert server.requests[0].unit == unit


async def test_nan_and_infinity_are_not_good():
    points = [register(f"a.{name}", 2 * n, "float32") for n, name in enumerate("xyz")]
    async with (
        pymodbus_server(holding=[0x7FC0, 0, 0xFF80, 0, 0x3F80, 0]) as server,
        field_on(server, *points) as field,
    ):
        snapshot = await field.read(NOW, LONG_S)
    assert snapshot.good("a") == {"z": 1}
    assert snapshot.readings["a.x"].quality == "the device gives NaN (not a number)"
    assert snapshot.readings["a.y"].quality == "the device gives infinity"


@pytest.mark.parametrize(
    ("type", "scale", "value", "cause"),
    [
        ("int16", 0.01, 327.68, "327.68 does not fit int16, which takes -327.68 to 327.67 here"),
        ("uint16", 1, -1, "-1 does not fit uint16, which takes 0 to 65535 here"),
        ("uint16", 0.01, 1e308, "1e+308 does not fit uint16, which takes 0 to 655.35 here"),
        ("float32", 1, 1e40, "1e+40 does not fit float32"),
        ("float64", 0.01, 1e308, "1e+308 does not fit float64"),
        ("bool", 1, 2, "2 does not fit bool, which takes 0 or 1"),
        ("float32", 1, math.nan, "nan is not a finite number"),
    ],
)
async def test_a_value_that_does_not_fit_is_not_sent(type, scale, value, cause):
    point = register("a.x", 0, type, scale=scale)
    async with BareModbus({}) as server, field_on(server, point) as field:
        assert await outcomes(field, {"a.x": value}) == [f"not sent: {cause}"]
    assert server.requests == []


async def test_only_writable_points_of_a_writing_field_are_written():
    points = [register("a.x", 0, writable=False), register("a.y", 1)]
    async with BareModbus({0: 0, 1: 0}) as server:
        async with field_on(server, *points) as field:
            assert await outcomes(field, {"a.x": 1, "a.z": 1}) == [
                "not sent: the point list allows only reading it",
                "not sent: the point list has no such point",
            ]
        async with Field({"plc": connection(server)}, points, read_only=True) as field:
            assert await outcomes(field, {"a.y": 1}) == ["not sent: writing is turned off"]
    assert server.requests == []


async def test_holds_judges_by_the_resolution():
    points = [
        register("a.kw", 0, "int16", scale=0.1),
        register("a.mode", 1),
        register("a.float", 2, "float32"),
        register("a.absent", 9),
    ]
    async with (
        BareModbus({0: 123, 1: 1, 2: 0x42F6, 3: 0xE979}) as server,
        field_on(server, *points) as field,
    ):
        snapshot = await field.read(NOW, LONG_S)
    assert [field.holds(snapshot, "a.kw", kw) for kw in (12.34, 12.36)] == [True, False]
    assert [field.holds(snapshot, "a.mode", mode) for mode in (1, 2)] == [True, False]
    assert [field.holds(snapshot, "a.float", x) for x in (123.456, 123.4561)] == [True, False]
    assert field.holds(snapshot, "a.absent", 0) is None
    assert field.holds(snapshot, "a.unlisted", 0) is None


@pytest.mark.parametrize(
    ("type", "words", "flags", "value"),
    [
        ("float32", "big", ["-t", "4:float", "-B"], -12.5),
        ("float32", "little", ["-t", "4:float"], -12.5),
        ("int32", "big", ["-t", "4:int", "-B"], -100_000),
        ("int32", "little", ["-t", "4:int"], -100_000),
        ("uint16", "big", ["-t", "4"], 1234),
    ],
)
async def test_mbpoll_reads_what_was_written(type, words, flags, value):
    mbpoll = need_tool("mbpoll")
    point = register("a.x", 3, type, word_order=words)
    async with pymodbus_server(holding=[0] * 6) as server, field_on(server, point) as field:
        assert await outcomes(field, {"a.x": value}) == ["ok"]
        arguments = ["-0", "-1", "-o", "10", "-r", "3", "-p", str(server.port), *flags, "127.0.0.1"]
        process = await asyncio.create_subprocess_exec(mbpoll, *arguments, stdout=-1)
        output, _ = await process.communicate()
    assert float(output.decode().split("[3]:")[1]) == value


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(
    type=st.sampled_from(sorted(REGISTERS_BY_TYPE.keys() - {"bool"})),
    word_order=st.sampled_from(["big", "little"]),
    byte_order=st.sampled_from(["big", "little"]),
    scale=st.sampled_from([1, 0.001, 0.1, 10]),
    offset=st.sampled_from([0, -273.15]),
    sign=st.sampled_from([1, -1]),
    value=st.floats(-1e7, 1e7),
)
def test_a_value_is_refused_or_comes_back_within_the_resolution(type, value, **layout):
    point = register("a.x", 0, type, **layout)
    try:
        raw = to_raw(point, type, value)
    except Refused:
        counts = (point.sign * value - point.offset) / point.scale
        assert "int" in type and (counts < 0 or counts > 32767)
    else:
        held = from_raw(point, decode(point.address, encode(point.address, raw)))
        assert is_within_resolution(point, type, held, value)
