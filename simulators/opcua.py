"""An OPC UA server for the points of one endpoint, open to anonymous clients."""

from __future__ import annotations

import base64
import uuid
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any

from asyncua import ua
from asyncua.common.callback import CallbackType, ServerItemCallback
from asyncua.server.server import Server

from ems.errors import InputError, Problem
from ems.site.points import OpcUaAddress, Point
from simulators.signals import Signals

_VARIANT_TYPES = {
    "bool": ua.VariantType.Boolean,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}
_IDENTIFIERS: dict[str, tuple[Callable[[str], Any], ua.NodeIdType]] = {
    "s": (str, ua.NodeIdType.String),
    "i": (int, ua.NodeIdType.Numeric),
    "g": (uuid.UUID, ua.NodeIdType.Guid),
    "b": (base64.b64decode, ua.NodeIdType.ByteString),
}


class OpcUaListener:
    def __init__(self, signals: Signals, points: Sequence[Point]) -> None:
        self._signals = signals
        self._listed = signals.by_precedence(points)
        self._points: dict[ua.NodeId, Point] = {}
        self._published_start: datetime | None = None
        self._server = Server()

    @asynccontextmanager
    async def listening(self, host: str, port: int, path: str) -> AsyncIterator[int]:
        server = self._server
        await server.init()
        server.set_server_name("microgrid-ems simulators")
        server.set_endpoint(f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}{path}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        await self._add_nodes()
        await self.publish()
        server.subscribe_server_callback(CallbackType.PostWrite, self._after_write)
        async with server:
            assert server.bserver is not None
            yield server.bserver.port

    async def publish(self) -> None:
        has_rolled_over = self._published_start != self._signals.forecast_start
        self._published_start = self._signals.forecast_start
        for node_id, point in self._points.items():
            if has_rolled_over or not point.is_array:
                await self._publish(node_id, point)

    async def _publish(self, node_id: ua.NodeId, point: Point) -> None:
        now: Any = self._signals.plant.now
        value = ua.DataValue(self._variant(point), SourceTimestamp=now, ServerTimestamp=now)
        await self._server.write_attribute_value(node_id, value)

    def _variant(self, point: Point) -> ua.Variant:
        raw = self._signals.array(point) if point.is_array else self._signals.scalar(point)
        return ua.Variant(raw, _VARIANT_TYPES[point.address.type or "float64"])

    async def _add_nodes(self) -> None:
        by_node = {await self._node_id(point): point for point in self._listed}
        for node_id, point in by_node.items():
            if node_id in self._server.iserver.aspace:  # such as the server's own clock
                if self._signals.is_simulated(point):
                    cause = f"'{point.name}' is on {point.address}, a node of the server itself"
                    raise InputError(Problem(cause, self._signals.plant.site.point_list))
                continue
            name = ua.QualifiedName(point.name, node_id.NamespaceIndex)
            objects = self._server.nodes.objects
            node = await objects.add_variable(node_id, name, self._variant(point))
            await node.set_writable(point.writable)
            self._points[node_id] = point

    async def _node_id(self, point: Point) -> ua.NodeId:
        assert isinstance(point.address, OpcUaAddress)
        namespace: Any = await self._server.register_namespace(point.address.namespace)
        kind, _, identifier = point.address.node.partition("=")
        parse, id_type = _IDENTIFIERS[kind]
        return ua.NodeId(parse(identifier), namespace, id_type)

    async def _after_write(self, event: ServerItemCallback, _: object) -> None:
        """Runs before the client gets its reply, so a read-back finds the value in force."""
        writes = zip(event.request_params.NodesToWrite, event.response_params, strict=True)
        for written, status in writes:
            if (point := self._points.get(written.NodeId)) and status.is_good():
                sent = written.Value
                is_bad = sent.StatusCode is not None and sent.StatusCode.is_bad()
                if not is_bad and sent.Value and isinstance(sent.Value.Value, int | float):
                    self._signals.write(point, sent.Value.Value)
                await self._publish(written.NodeId, point)
