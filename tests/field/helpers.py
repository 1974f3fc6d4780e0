"""Points, connections and waiting, for the field tests."""

import asyncio
import socket
import time
from datetime import UTC, datetime

from ems.field.field import Field
from ems.site.connections import Connection
from ems.site.points import ModbusAddress, OpcUaAddress, Point

NOW = datetime(2026, 3, 1, 12, tzinfo=UTC)
LONG_S = 30
"""A wait that only a fault in the code uses up."""
NAMESPACE = "urn:example:plant"


def register(name, address, type="uint16", table="holding", *, unit=1, on="plc", **settings):
    layout = {k: settings.pop(k) for k in ("word_order", "byte_order", "length") if k in settings}
    writable = settings.pop("writable", table in ("holding", "coil"))
    return Point(
        name, writable, on, ModbusAddress(unit, table, address, type, **layout), **settings
    )


def node(name, identifier, namespace=NAMESPACE, *, on="plc", **settings):
    return Point(name, True, on, OpcUaAddress(namespace, identifier), **settings)


def connection(server, **settings):
    return Connection(endpoint=server.endpoint, **{"timeout": f"{LONG_S}s", **settings})


def field_on(server, *points, **settings):
    return Field({"plc": connection(server, **settings)}, points)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(snapshot):
    """Each point's value, or its quality if it has none."""
    return {n: r.quality if r.value is None else r.value for n, r in snapshot.readings.items()}


async def read(field, now=NOW, wait_s=LONG_S):
    return answers(await field.read(now, wait_s))


async def outcomes(field, values, wait_s=LONG_S):
    return [result.outcome for result in await field.write(values, wait_s)]


async def until(condition):
    deadline = time.monotonic() + LONG_S
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.005)


async def read_until(field, expected, now=NOW, wait_s=LONG_S):
    """Run cycles until these points have these values or qualities."""
    deadline = time.monotonic() + LONG_S
    while not expected.items() <= answers(snapshot := await field.read(now, wait_s)).items():
        assert time.monotonic() < deadline, answers(snapshot)
        await asyncio.sleep(0.01)
    return snapshot
