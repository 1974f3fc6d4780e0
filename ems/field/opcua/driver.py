"""The OPC UA driver. It polls, because a subscription that has gone silent looks like calm."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from asyncua import ua
from asyncua.client.client import Client
from asyncua.client.ua_client import UaClientState
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import BadTooManyOperations, UaError

from ems.field.driver import (
    CLOSED_BY_DEVICE,
    Answer,
    Refused,
    Unreachable,
    no_reply,
)
from ems.field.opcua.session import (
    Credentials,
    describe_error,
    discover,
    new_client,
    while_connecting,
)
from ems.field.opcua.values import NUMBER_TYPES, describe_status, raw_answer, value_only
from ems.site.connections import Connection
from ems.site.points import OpcUaAddress, Point

_GOODBYE_S = 0.5
_MAX_NODES_PER_READ = ua.NodeId.from_string("i=11705")


class OpcUaDriver:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._credentials = Credentials(connection.security) if connection.security else None
        self._session: _Session | None = None
        self._known_types: dict[str, str] = {}
        """The last session's, for judging its readings after it has closed."""

    @property
    def connected(self) -> bool:
        return self._session is not None and self._session.client.state is UaClientState.CONNECTED

    async def connect(self) -> None:
        session = self._session = _Session(new_client(self._connection))
        self._known_types = session.types
        with while_connecting(self._connection):
            if self._credentials:
                await self._credentials.connect(session.client, await discover(self._connection))
            else:
                await session.client.connect()
            await session.learn_limits()

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()

    async def read(self, points: Sequence[Point]) -> dict[str, Answer]:
        with self._in_session() as session:
            return await session.read(points)

    def known_type(self, point: Point) -> str | None:
        return self._known_types.get(point.name)

    async def type_to_write(self, point: Point) -> str:
        with self._in_session() as session:
            return await session.type_to_write(point)

    async def write(self, point: Point, raw: float) -> None:
        with self._in_session() as session:
            await session.write(point, raw)

    @contextmanager
    def _in_session(self) -> Iterator[_Session]:
        assert self._session
        try:
            yield self._session
        except TimeoutError:
            raise Unreachable(no_reply(self._connection)) from None
        except OSError:
            raise Unreachable(CLOSED_BY_DEVICE) from None
        except UaError as error:
            raise Unreachable(describe_error(error)) from None


class _Session:
    """Holds all that is learnt from the server, since a restart can change any of it."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.types: dict[str, str] = {}
        self._declared: set[str] = set()
        self._namespaces: list[str] = []
        self._nodes: dict[str, ua.NodeId] = {}
        self._max_per_read: int | None = None

    async def learn_limits(self) -> None:
        (limit,) = map(raw_answer, await self._read_values([_MAX_NODES_PER_READ]))
        if isinstance(limit, float) and limit >= 1:
            self._max_per_read = int(limit)

    async def close(self) -> None:
        protocol = self.client.uaclient.protocol
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(_GOODBYE_S):
                    await self.client.disconnect()
        finally:
            if protocol and protocol.transport:  # asyncua leaves it open once its watchdog gave up
                protocol.transport.abort()

    async def read(self, points: Sequence[Point]) -> dict[str, Answer]:
        answers: dict[str, Answer] = {**await self._resolve(points)}
        names = [point.name for point in points if point.name in self._nodes]
        values = await self._read_values([self._nodes[name] for name in names])
        for name, data in zip(names, values, strict=True):
            answers[name] = raw_answer(data)
            if data.Value and (number_type := NUMBER_TYPES.get(data.Value.VariantType)):
                self.types.setdefault(name, number_type)
        return answers

    async def type_to_write(self, point: Point) -> str:
        if point.name not in self._declared:
            if unresolved := await self._resolve([point]):
                raise Refused(unresolved[point.name])
            node = self.client.get_node(self._nodes[point.name])
            data = await node.read_attribute(AttributeIds.DataType, raise_on_bad_status=False)
            if data.StatusCode is not None and not data.StatusCode.is_good():
                raise Refused(describe_status(data.StatusCode))
            declared = await node.read_data_type_as_variant_type()
            if declared in NUMBER_TYPES:
                self.types[point.name] = NUMBER_TYPES[declared]
            else:  # an abstract type such as Number: the present value tells
                await self.read([point])
            if point.name not in self.types:
                raise Refused(f"the node takes {declared.name}, not a number")
            self._declared.add(point.name)
        return self.types[point.name]

    async def write(self, point: Point, raw: float) -> None:
        # One node per request: a server may handle the nodes of one request in any order.
        (status,) = await self.client.uaclient.write_attributes(
            [self._nodes[point.name]], [value_only(self.types[point.name], raw)]
        )
        if not status.is_good():
            raise Refused(describe_status(status))

    async def _resolve(self, points: Sequence[Point]) -> dict[str, str]:
        """Find the points' nodes. Returns the reason for each that has none."""
        missing = {point.name: _address(point) for point in points if point.name not in self._nodes}
        # A server that is still starting may add a namespace later.
        if any(address.namespace not in self._namespaces for address in missing.values()):
            self._namespaces = await self.client.get_namespace_array()
        reasons = {}
        for name, address in missing.items():
            if address.namespace not in self._namespaces:
                offered = ", ".join(self._namespaces[1:])
                reasons[name] = f"the server has no such namespace, only {offered}"
                continue
            try:
                identifier = ua.NodeId.from_string(address.node)
            except UaError:
                reasons[name] = f"'{address.node}' is not a node identifier"
                continue
            index = ua.Int16(self._namespaces.index(address.namespace))
            self._nodes[name] = ua.NodeId(identifier.Identifier, index)
        return reasons

    async def _read_values(self, nodes: list[ua.NodeId]) -> list[ua.DataValue]:
        values: list[ua.DataValue] = []
        while batch := nodes[len(values) :][: self._max_per_read]:
            try:
                reply = await self.client.uaclient.read_attributes(batch, AttributeIds.Value)
            except BadTooManyOperations:
                if len(batch) == 1:
                    raise
                self._max_per_read = len(batch) // 2  # a limit that the server did not state
                continue
            if len(reply) != len(batch):
                raise Unreachable(f"asked for {len(batch)} nodes, but got {len(reply)}")
            values += reply
        return values


def _address(point: Point) -> OpcUaAddress:
    assert isinstance(point.address, OpcUaAddress)
    return point.address
