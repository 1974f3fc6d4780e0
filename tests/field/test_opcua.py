"""The OPC UA driver against asyncua's server, which is shared because it is slow to start."""

import asyncio
import itertools
import math
import struct
import uuid
from datetime import UTC, datetime

import pytest
import pytest_asyncio
from asyncua import Client, Server, ua
from asyncua.common.callback import CallbackType
from asyncua.common.utils import ServiceError

from ems.field.field import Field, ForecastArrays
from tests.field.helpers import (
    LONG_S,
    NAMESPACE,
    NOW,
    answers,
    connection,
    field_on,
    free_port,
    node,
    outcomes,
    read,
    read_until,
    register,
    until,
)
from tests.field.servers import BareModbus, Cable, Listener

pytestmark = pytest.mark.asyncio(loop_scope="module")
Type = ua.VariantType
VENDOR_TYPE = ua.NodeId("Vendor", 1)


class Scada:
    def __init__(self, server, port):
        self.server, self.port = server, port
        self.endpoint = f"opc.tcp://127.0.0.1:{port}"
        self._numbers = itertools.count()

    async def add(
        self, value, type=Type.Double, *, identifier=None, namespace=NAMESPACE, **options
    ):
        """A writable variable, and the point list's text for it."""
        identifier = identifier or f"Tag{next(self._numbers)}"
        index = await self.server.register_namespace(namespace)
        node_id = ua.NodeId(identifier, index)
        objects = self.server.nodes.objects
        variable = await objects.add_variable(node_id, "Tag", ua.Variant(value, type), **options)
        await variable.set_writable()
        return variable, node_id.to_string().partition(";")[2]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def scada():
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    await server.register_namespace(NAMESPACE)
    async with server:
        yield Scada(server, server.bserver.port)


@pytest.fixture
def intercept(scada):
    """Show each read or write request to a function before the server handles it."""
    kinds = []

    def install(kind, function):
        kinds.append(kind)
        scada.server.subscribe_server_callback(kind, lambda e, _: function(e.request_params))

    yield install
    for kind in kinds:
        scada.server.iserver.callback_service._listeners.pop(kind)


@pytest.mark.parametrize(
    ("type", "initial", "value"),
    [
        (Type.Boolean, False, 1),
        (Type.SByte, 0, -128),
        (Type.Byte, 0, 255),
        (Type.Int16, 0, -300),
        (Type.UInt16, 0, 65535),
        (Type.Int32, 0, -70_000),
        (Type.UInt32, 0, 4e9),
        (Type.Int64, 0, -5e12),
        (Type.UInt64, 0, 5e12),
        (Type.Float, 0.0, 123.456),
        (Type.Double, 0.0, math.pi),
    ],
)
async def test_a_write_has_the_servers_own_type(scada, type, initial, value):
    variable, tag = await scada.add(initial, type)
    async with field_on(scada, node("a.x", tag)) as field:
        assert await outcomes(field, {"a.x": value}) == ["ok"]
        snapshot = await field.read(NOW, LONG_S)
    held = (await variable.read_data_value()).Value
    assert (held.VariantType, held.Value) == (type, pytest.approx(value, rel=1e-7))
    assert [field.holds(snapshot, "a.x", v) for v in (value, value - 10)] == [True, False]


async def test_a_write_is_one_bare_value_per_request_in_order(scada):
    points = [node(f"a.x{n}", (await scada.add(0.0))[1]) for n in range(3)]
    async with Cable(scada.port) as cable, field_on(cable, *points) as field:
        assert await outcomes(field, {"a.x2": 1, "a.x0": 2, "a.x1": 3}) == ["ok"] * 3
    # A request ends in its last DataValue: 01 says "only a value", 0B says Double.
    written = [data[-8:] for data in cable.carried if data[-10:-8] == b"\x01\x0b"]
    assert written == [struct.pack("<d", value) for value in (1, 2, 3)]


async def test_scale_and_sign_apply_and_an_overflow_is_refused(scada):
    variable, tag = await scada.add(250, Type.Int16)
    async with field_on(scada, node("a.x", tag, scale=0.1, sign=-1)) as field:
        assert await read(field) == {"a.x": -25}
        assert await outcomes(field, {"a.x": 1.26}) == ["ok"]
        assert await outcomes(field, {"a.x": 4000}) == [
            "not sent: 4000 does not fit int16, which takes -3276.7 to 3276.8 here"
        ]
    assert await variable.read_value() == -13


async def test_a_node_of_an_abstract_type_is_written_as_what_it_holds(scada):
    variable, tag = await scada.add(1.0, Type.Float, datatype=ua.NodeId(ua.ObjectIds.Number))
    async with field_on(scada, node("a.x", tag)) as field:
        assert await outcomes(field, {"a.x": 2.5}) == ["ok"]
    assert (await variable.read_data_value()).Value == ua.Variant(2.5, Type.Float)


async def test_writes_that_cannot_be_made_say_why(scada):
    locked, locked_tag = await scada.add(0.0)
    await locked.set_writable(False)
    points = [
        node("a.locked", locked_tag),
        node("a.text", (await scada.add("on", Type.String))[1]),
        node("a.absent", "s=Absent"),
    ]
    async with field_on(scada, *points) as field:
        assert await outcomes(field, {point.name: 1 for point in points}) == [
            "refused: the server denies this user access (BadUserAccessDenied)",
            "not sent: the node takes String, not a number",
            "not sent: the server has no such node (BadNodeIdUnknown)",
        ]


def fault(code):
    def respond(*_):
        raise ServiceError(code)

    return respond


@pytest.mark.parametrize(
    "code", ["BadUserAccessDenied", "BadServiceUnsupported", "BadInternalError"]
)
async def test_a_service_fault_refuses_the_write_and_keeps_the_session(scada, intercept, code):
    points = node("a.x", (await scada.add(0.0))[1]), node("meter.kw", (await scada.add(7.0))[1])
    intercept(CallbackType.PreWrite, fault(getattr(ua.StatusCodes, code)))
    async with Cable(scada.port) as cable, field_on(cable, *points) as field:
        for _ in range(4):
            (outcome,) = await outcomes(field, {"a.x": 1})
            assert outcome.startswith("refused: the write got a service fault: ")
            assert outcome.endswith(f"({code})")
            snapshot = await field.read(NOW, LONG_S)
            assert answers(snapshot) == {"a.x": 0, "meter.kw": 7}
    assert (cable.accepted, snapshot.flapping_links) == (1, {})


async def test_a_fault_of_the_session_itself_opens_a_new_one(scada, intercept):
    is_expired = False

    def check_session(_):
        if is_expired:
            raise ServiceError(ua.StatusCodes.BadSessionIdInvalid)

    point = node("a.x", (await scada.add(0.0))[1])
    intercept(CallbackType.PreWrite, check_session)
    intercept(CallbackType.PreRead, check_session)
    async with Cable(scada.port) as cable, field_on(cable, point) as field:
        assert await outcomes(field, {"a.x": 1}) == ["ok"]
        is_expired = True
        (outcome,) = await outcomes(field, {"a.x": 2})
        assert outcome.startswith("sent, but not confirmed") and "BadSessionIdInvalid" in outcome
        is_expired = False
        await read_until(field, {"a.x": 1})
    assert cable.accepted == 2


async def test_a_node_that_fails_a_whole_read_costs_only_its_own_value(scada, intercept):
    added = [await scada.add(float(n)) for n in range(5)]
    faulty, sizes = {added[3][0].nodeid}, []

    def refuse(request):
        if request.NodesToRead[0].NodeId.NamespaceIndex:
            sizes.append(len(request.NodesToRead))
        if faulty & {each.NodeId for each in request.NodesToRead}:
            raise ServiceError(ua.StatusCodes.BadNotReadable)

    intercept(CallbackType.PreRead, refuse)
    points = [node(f"a.x{n}", tag) for n, (_, tag) in enumerate(added)]
    async with Cable(scada.port) as cable, field_on(cable, *points) as field:
        expected = [0, 1, 2, "the node is not readable (BadNotReadable)", 4]
        assert list((await read(field)).values()) == expected
        sizes.clear()
        assert list((await read(field)).values()) == expected
        faulty.clear()
        for _ in range(2):
            assert list((await read(field)).values()) == list(range(5))
    assert (cable.accepted, sizes) == (1, [4, 1, 4, 1, 5])


async def test_a_vendor_type_that_cannot_be_browsed_is_written_as_what_it_holds(scada):
    variable, tag = await scada.add(1.0, Type.Float, datatype=VENDOR_TYPE)
    async with field_on(scada, node("a.x", tag)) as field:
        assert await outcomes(field, {"a.x": 2.5}) == ["ok"]
    assert (await variable.read_data_value()).Value == ua.Variant(2.5, Type.Float)


async def test_an_empty_node_of_a_vendor_type_is_written_as_its_supertype(scada):
    subtype = await scada.server.get_node(ua.ObjectIds.Int16).add_data_type(2, "Word")
    _, tag = await scada.add(None, Type.Null, datatype=subtype.nodeid)
    async with Cable(scada.port) as cable, field_on(cable, node("a.x", tag)) as field:
        await outcomes(field, {"a.x": 300})
        sent = [data[-4:] for data in cable.carried]
    assert b"\x01\x04" + struct.pack("<h", 300) in sent  # only a value, and an Int16


@pytest.mark.parametrize("browsing_fails", [False, True])
async def test_a_type_that_nothing_tells_refuses_the_write_and_keeps_the_session(
    scada, monkeypatch, browsing_fails
):
    _, tag = await scada.add(None, Type.Null, datatype=VENDOR_TYPE)
    points = node("a.x", tag), node("meter.kw", (await scada.add(7.0))[1])
    cause = "the node's data type ns=1;s=Vendor cannot be browsed, and it holds no number"
    if browsing_fails:
        unsupported = fault(ua.StatusCodes.BadServiceUnsupported)
        monkeypatch.setattr(scada.server.iserver.view_service, "browse", unsupported)
        cause = (
            "browsing the node's data type ns=1;s=Vendor got a service fault: "
            "the server reports a fault (BadServiceUnsupported)"
        )
    async with Cable(scada.port) as cable, field_on(cable, *points) as field:
        assert await outcomes(field, {"a.x": 1, "meter.kw": 8}) == [f"not sent: {cause}", "ok"]
        assert (await read(field))["meter.kw"] == 8
    assert cable.accepted == 1


async def test_sessions_that_keep_ending_between_polls_are_a_flapping_link(scada):
    point = node("a.x", (await scada.add(1.0))[1])
    async with Cable(scada.port) as cable, field_on(cable, point) as field:
        for _ in range(3):
            assert not (await read_until(field, {"a.x": 1})).flapping_links
            await cable.drop_sockets()
            await until(lambda: not field._links["plc"].driver.connected)
        assert (await read_until(field, {"a.x": 1})).flapping_links == {
            "plc": "the connection plc keeps dropping and coming back: "
            "the device closed the connection"
        }


@pytest.mark.parametrize("identifier", [1001, 70_000, "A;B=C", uuid.UUID(int=5), b"\x01\x02"])
async def test_each_kind_of_identifier(scada, identifier):
    _, tag = await scada.add(4.0, identifier=identifier)
    async with field_on(scada, node("a.x", tag)) as field:
        assert await read(field) == {"a.x": 4}


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        (ua.StatusCodes.GoodLocalOverride, 7),
        (ua.StatusCodes.UncertainSubNormal, "the server doubts the value (UncertainSubNormal)"),
        (ua.StatusCodes.BadSensorFailure | 0x500, "the server reports a fault (BadSensorFailure)"),
    ],
)
async def test_only_a_good_status_gives_a_value(scada, status, expected):
    variable, tag = await scada.add(0.0)
    data = ua.DataValue(ua.Variant(7.0), ua.StatusCode(status))
    await scada.server.write_attribute_value(variable.nodeid, data)
    async with field_on(scada, node("a.x", tag)) as field:
        assert await read(field) == {"a.x": expected}


async def test_each_faulty_point_has_its_own_reason(scada):
    tags = {
        "a.fine": (await scada.add(1.0))[1],
        "a.nan": (await scada.add(math.nan))[1],
        "a.text": (await scada.add("12", Type.String))[1],
        "a.array": (await scada.add([1.0, 2.0]))[1],
        "a.null": (await scada.add(None, Type.Null))[1],
        "a.absent": "s=Absent",
    }
    async with field_on(scada, *itertools.starmap(node, tags.items())) as field:
        assert await read(field) == {
            "a.fine": 1,
            "a.nan": "the device gives NaN (not a number)",
            "a.text": "the node holds String, not a number",
            "a.array": "holds an array, not one number",
            "a.null": "the node has no value",
            "a.absent": "the server has no such node (BadNodeIdUnknown)",
        }


async def test_a_namespace_that_appears_later_is_found(scada):
    async with field_on(scada, node("a.x", "s=X", "urn:example:late")) as field:
        quality = (await read(field))["a.x"]
        assert quality.startswith("the server has no such namespace") and NAMESPACE in quality
        await scada.add(3.0, identifier="X", namespace="urn:example:late")
        assert await read(field) == {"a.x": 3}


async def test_namespaces_and_types_are_looked_up_anew_after_a_reconnect(scada):
    first, _ = await scada.add(1, Type.Int16, identifier="X", namespace="urn:example:a")
    second, _ = await scada.add(2.0, identifier="X", namespace="urn:example:b")
    async with (
        Cable(scada.port) as cable,
        field_on(cable, node("a.x", "s=X", "urn:example:a")) as field,
    ):
        assert await outcomes(field, {"a.x": 5}) == ["ok"]
        *others, a, b = await scada.server.get_namespace_array()
        await scada.server.nodes.namespace_array.write_value([*others, b, a])
        await cable.drop_sockets()
        await read_until(field, {"a.x": 2})
        assert await outcomes(field, {"a.x": 6.5}) == ["ok"]
    assert [await first.read_value(), await second.read_value()] == [5, 6.5]


@pytest.mark.parametrize(("stated", "expected_sizes"), [(3, [3, 3, 1]), (0, [7, 3, 3, 1])])
async def test_reads_keep_to_the_servers_limit(scada, intercept, stated, expected_sizes):
    points = [node(f"a.x{n}", (await scada.add(float(n)))[1]) for n in range(7)]
    sizes = []

    def enforce(request):
        if request.NodesToRead[0].NodeId.NamespaceIndex:
            sizes.append(len(request.NodesToRead))
            if sizes[-1] > 3:
                raise ServiceError(ua.StatusCodes.BadTooManyOperations)

    await scada.server.get_node("i=11705").write_value(stated, Type.UInt32)
    intercept(CallbackType.PreRead, enforce)
    async with field_on(scada, *points) as field:
        assert list((await read(field)).values()) == list(range(7))
    await scada.server.get_node("i=11705").write_value(10_000, Type.UInt32)
    assert sizes == expected_sizes


async def test_a_pulled_cable_is_noticed_and_leaves_nothing_behind(scada):
    _, tag = await scada.add(1.0)
    tasks_before = asyncio.all_tasks()
    async with Cable(scada.port) as cable:
        async with field_on(cable, node("a.x", tag), timeout="1s") as field:
            await read_until(field, {"a.x": 1})
            cable.pulled = True
            assert await read(field) == {"a.x": "no reply within 1s"}
            await until(lambda: not cable.sockets)
            cable.pulled = False
            await read_until(field, {"a.x": 1})
        await until(lambda: not cable.sockets)
    left = [task.get_coro().__qualname__ for task in asyncio.all_tasks() - tasks_before]
    assert not [name for name in left if name.startswith(("Client.", "Poller."))]


async def test_polling_outlasts_renewals_of_the_channel(scada, monkeypatch):
    opened = []
    open_channel = Client.open_secure_channel

    async def with_short_lifetime(client, renew=False):
        client.secure_channel_timeout = 200
        await open_channel(client, renew)
        opened.append(renew)

    monkeypatch.setattr(Client, "open_secure_channel", with_short_lifetime)
    async with field_on(scada, node("a.x", (await scada.add(1.0))[1])) as field:
        while sum(opened) < 3:
            await read_until(field, {"a.x": 1})


async def test_servers_that_cannot_be_reached_say_why():
    class Mute(Listener):
        async def serve(self, reader, writer):
            await reader.read()

    off = Cable(None)
    off.port = free_port()
    async with Mute() as mute:
        mute.endpoint = f"opc.tcp://127.0.0.1:{mute.port}"
        connections = {"off": connection(off), "mute": connection(mute, timeout="200ms")}
        async with Field(connections, [node(f"{n}.x", "i=1", on=n) for n in connections]) as field:
            assert await read(field) == {
                "off.x": f"cannot connect: nothing listens on port {off.port}",
                "mute.x": "cannot connect: no reply within 200ms",
            }
        await until(lambda: not mute.sockets)


async def test_a_forecast_may_span_both_protocols(scada):
    start = datetime(2026, 3, 1, tzinfo=UTC)
    points = [
        node("forecast.start", (await scada.add(start, Type.DateTime))[1]),
        node("forecast.step_s", (await scada.add(15, Type.UInt16))[1], scale=60),
        node("forecast.load_kw", (await scada.add([1500.0, 2500.0, math.nan]))[1], scale=0.001),
        register("forecast.pv_kw", 0, length=2, on="inverter"),
    ]
    async with BareModbus({0: 3, 1: 4}) as inverter:
        connections = {"plc": connection(scada), "inverter": connection(inverter)}
        async with Field(connections, points) as field:
            assert await field.read_forecast() == ForecastArrays(
                1_772_323_200, 900, {"load_kw": (1.5, 2.5), "pv_kw": (3, 4)}
            )
