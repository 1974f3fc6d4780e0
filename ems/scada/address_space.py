"""The server's address space. A node is created with its first value, and never removed."""

from __future__ import annotations

from datetime import UTC

from asyncua import ua
from asyncua.common.node import Node
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes

from ems.scada.values import Values

NAMESPACE = "urn:microgrid-ems:daemon"
ROOT = "EMS"
_FOLDERS = ("Status", "Alarms", "Plan", "Plan.Schedule", "Plan.Now", "LastReplan")


class AddressSpace:
    def __init__(self, server: Server, namespace: int) -> None:
        self._server, self._namespace = server, ua.Int16(namespace)
        self._values: Values = {}
        self._is_stale = False
        self.replan = self.node_id("Replan")

    def node_id(self, name: str) -> ua.NodeId:
        return ua.NodeId(ua.String(name), self._namespace)

    async def build(self) -> None:
        objects = self._server.nodes.objects
        root = await objects.add_object(self.node_id(ROOT), self._browse_name(ROOT))
        # The session answers calls, because only it knows the user.
        await root.add_method(self.replan, self._browse_name("Replan"), None, [], [])
        for folder in _FOLDERS:
            parent, label = self._parent_and_name(folder)
            await parent.add_folder(self.node_id(folder), label)

    async def update(self, values: Values) -> None:
        for name, (type_name, _) in values.items():
            if name not in self._values:
                await self._add(name, type_name)
        self._values |= values
        await self._write(values)

    async def mark_stale(self, *, is_stale: bool) -> None:
        if is_stale != self._is_stale:
            self._is_stale = is_stale
            await self._write(self._values)

    def _browse_name(self, text: str) -> ua.QualifiedName:
        return ua.QualifiedName(text, self._namespace)

    def _parent_and_name(self, name: str) -> tuple[Node, ua.QualifiedName]:
        folder = max((f for f in _FOLDERS if name.startswith(f"{f}.")), key=len, default=ROOT)
        label = self._browse_name(name.removeprefix(f"{folder}."))
        return self._server.get_node(self.node_id(folder)), label

    async def _add(self, name: str, type_name: str) -> None:
        variant_type = _variant_type(type_name)
        empty = [] if type_name.endswith("[]") else ua.get_default_value(variant_type)
        parent, label = self._parent_and_name(name)
        node = await parent.add_variable(self.node_id(name), label, empty, variant_type)
        if type_name.endswith("[]"):
            await node.write_value_rank(ua.ValueRank.OneDimension)
            await node.write_array_dimensions([0])  # type: ignore[arg-type]

    async def _write(self, values: Values) -> None:
        now = ua.DateTime.now(UTC)
        quality = StatusCodes.UncertainLastUsableValue if self._is_stale else StatusCodes.Good
        for name, (type_name, value) in values.items():
            variant = ua.Variant() if value is None else ua.Variant(value, _variant_type(type_name))
            status = ua.StatusCode(ua.UInt32(StatusCodes.BadNoData if value is None else quality))
            data = ua.DataValue(variant, status, SourceTimestamp=now, ServerTimestamp=now)
            await self._server.write_attribute_value(self.node_id(name), data)


def _variant_type(type_name: str) -> ua.VariantType:
    return ua.VariantType[type_name.removesuffix("[]")]
