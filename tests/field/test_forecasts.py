"""Forecast arrays in Modbus registers."""

import asyncio
import math
import struct
from contextlib import suppress

import pytest

from ems.errors import EmsError
from ems.field.field import ForecastArrays
from tests.field.helpers import field_on, read, register
from tests.field.servers import BareModbus

POINTS = [
    register("forecast.start", 0, "uint32"),
    register("forecast.step_s", 2),
    register("forecast.load_kw", 100, "float32", length=100, scale=0.5),
    register("forecast.pv_kw", 300, "float32", length=100),
]


def forecast(start, load, pv):
    entries = [*load, *[math.nan] * (100 - len(load)), *pv, *[math.nan] * (100 - len(pv))]
    arrays = struct.unpack(">400H", struct.pack(">200f", *entries))
    return {0: start >> 16, 1: start & 0xFFFF, 2: 900, **dict(enumerate(arrays, 100))}


async def test_arrays_are_split_between_entries_scaled_and_trimmed():
    registers = forecast(1_772_323_200, range(96), [1.5, 2.5])
    async with BareModbus(registers) as server, field_on(server, *POINTS) as field:
        assert await read(field) == {}
        assert server.requests == []
        assert await field.read_forecast() == ForecastArrays(
            1_772_323_200, 900, {"load_kw": tuple(n / 2 for n in range(96)), "pv_kw": (1.5, 2.5)}
        )
    assert server.reads[1:3] == [(100, 124), (224, 76)]


@pytest.mark.parametrize("after_requests", range(1, 7))
async def test_a_set_replaced_during_the_read_is_not_torn(after_requests):
    async def replace(request):
        if len(server.requests) == after_requests + 1:
            server.registers = forecast(2000, [4] * 96, [2] * 96)

    async with (
        BareModbus(forecast(1000, [2] * 96, [1] * 96)) as server,
        field_on(server, *POINTS) as field,
    ):
        server.script = replace
        arrays = await field.read_forecast()
    assert arrays == ForecastArrays(2000, 900, {"load_kw": (2,) * 96, "pv_kw": (2,) * 96})


async def test_a_set_that_never_settles_is_refused():
    async def tick(request):
        server.registers[1] += 1

    async with BareModbus(forecast(0, [1], [1])) as server, field_on(server, *POINTS) as field:
        server.script = tick
        with pytest.raises(EmsError, match="kept changing"):
            await field.read_forecast()


@pytest.mark.parametrize(
    ("pv", "cause"),
    [([1, math.nan, 3], "entry 2 of 3 is NaN (not a number)"), ([], "the array is empty")],
)
async def test_a_faulty_array_is_named(pv, cause):
    async with BareModbus(forecast(0, [1], pv)) as server, field_on(server, *POINTS) as field:
        with pytest.raises(EmsError) as raised:
            await field.read_forecast()
    assert str(raised.value) == f"forecast.pv_kw: {cause}"


async def test_a_server_that_was_off_is_asked_again():
    async with BareModbus(forecast(0, [2], [1])) as server:
        pass
    async with field_on(server, *POINTS) as field:
        with pytest.raises(EmsError, match="pv_kw: cannot connect: nothing listens"):
            await field.read_forecast()
        async with server:
            arrays = None
            while arrays is None:
                await asyncio.sleep(0.01)
                with suppress(EmsError):
                    arrays = await field.read_forecast()
    assert arrays.series == {"load_kw": (1,), "pv_kw": (1,)}


async def test_a_point_list_without_a_forecast_says_so():
    async with BareModbus({}) as server, field_on(server, register("a.x", 0)) as field:
        with pytest.raises(EmsError, match=r"needs forecast\.start and forecast\.step_s"):
            await field.read_forecast()
