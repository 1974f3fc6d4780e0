"""One row of a point list, read into a `Point`."""

from __future__ import annotations

import base64
import math
import re
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from ems.errors import Problem, suggestion
from ems.site.connections import Connection
from ems.site.point_list_spellings import (
    ACCESS,
    ORDERS,
    TABLES,
    parse_sign,
    parse_type,
    parse_whole,
    parse_word,
)
from ems.site.points import ModbusAddress, OpcUaAddress, Point

_Value = TypeVar("_Value")

REQUIRED_COLUMNS = ("name", "access", "connection")
_MODBUS_COLUMNS = ("unit_id", "table", "address", "word_order", "byte_order", "length")
_OPCUA_COLUMNS = ("namespace", "node")
COLUMNS = (
    *REQUIRED_COLUMNS,
    *_MODBUS_COLUMNS,
    *_OPCUA_COLUMNS,
    *("type", "scale", "offset", "sign", "description"),
)
_LAST_ADDRESS = 0xFFFF
_BIT_TABLES = ("coil", "discrete")


@dataclass
class PointRow:
    """Collects its mistakes rather than stop at the first."""

    path: Path
    line: int
    cells: Mapping[str, str]
    numbers: Mapping[str, float | str]
    """What `parse_numbers` made of the scale and the offset."""
    iec_types: bool
    problems: list[Problem] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.cells["name"]

    def problem(self, column: str, cause: str) -> Problem:
        return Problem(cause, self.path, self.line, f"column {column}")

    def point(self, connections: Mapping[str, Connection]) -> Point | None:
        """None if the row has a mistake."""
        self._required("name", _parse_name)
        writable = self._required("access", lambda text: parse_word(text, ACCESS)) == "write"
        connection = self._required("connection", lambda text: _look_up(text, connections))
        scale, offset = self._number("scale", 1.0), self._number("offset", 0.0)
        if scale == 0:
            self._refuse("scale", "must not be 0: leave it empty for 1")
        sign = self._optional("sign", parse_sign) or 1
        address: ModbusAddress | OpcUaAddress | None = None
        if connection and connection.protocol == "modbus":
            self._refuse_filled(_OPCUA_COLUMNS, "OPC UA", "Modbus")
            address = self._modbus_address(connection, writable)
        elif connection:
            self._refuse_filled(_MODBUS_COLUMNS, "Modbus", "OPC UA")
            address = self._opcua_address()
        if address is None or self.problems:
            return None
        return Point(self.name, writable, self.cells["connection"], address, scale, offset, sign)

    def _modbus_address(self, connection: Connection, writable: bool) -> ModbusAddress | None:
        unit_id = self._optional("unit_id", lambda text: parse_whole(text, 0, 255))
        table = self._required("table", lambda text: parse_word(text, TABLES))
        first = self._required("address", _parse_address)
        word_order = self._optional("word_order", lambda text: parse_word(text, ORDERS)) or "big"
        byte_order = self._optional("byte_order", lambda text: parse_word(text, ORDERS)) or "big"
        length = self._optional("length", lambda text: parse_whole(text, 1, _LAST_ADDRESS))
        if table is None or table in _BIT_TABLES:
            type_name = self._optional("type", self._parse_type) or "bool"
        else:
            type_name = self._required("type", self._parse_type) or "uint16"
        if table in _BIT_TABLES and type_name != "bool":
            self._refuse("type", f"the {table} table holds bits, so the type must be bool")
        elif table and table not in _BIT_TABLES and type_name == "bool":
            self._refuse("type", "bool is for coil and discrete: use uint16 for a register")
        if writable and table in ("input", "discrete"):
            self._refuse("table", f"the {table} table cannot be written: use holding or coil")
        if table is None or first is None:
            return None
        unit_id = connection.unit_id if unit_id is None else unit_id
        address = ModbusAddress(unit_id, table, first, type_name, word_order, byte_order, length)
        if first + address.size - 1 > _LAST_ADDRESS:
            self._refuse("address", f"its {address.size} registers run past {_LAST_ADDRESS}")
        return address

    def _opcua_address(self) -> OpcUaAddress | None:
        namespace = self._required("namespace", _parse_namespace)
        node = self._required("node", _parse_node)
        type_name = self._optional("type", self._parse_type)
        return OpcUaAddress(namespace, node, type_name) if namespace and node else None

    def _parse_type(self, text: str) -> str:
        return parse_type(text, iec=self.iec_types)

    def _number(self, column: str, default: float) -> float:
        number = self.numbers[column] if self.cells.get(column) else default
        if isinstance(number, str) or not math.isfinite(number):
            self._refuse(column, number if isinstance(number, str) else "is too large")
            return default
        return number

    def _required(self, column: str, parse: Callable[[str], _Value]) -> _Value | None:
        if not self.cells.get(column):
            self._refuse(column, "is empty" if column in self.cells else "is needed for this row")
        return self._optional(column, parse)

    def _optional(self, column: str, parse: Callable[[str], _Value]) -> _Value | None:
        try:
            return parse(text) if (text := self.cells.get(column)) else None
        except ValueError as error:
            self._refuse(column, str(error))
            return None

    def _refuse_filled(self, columns: tuple[str, ...], theirs: str, ours: str) -> None:
        if filled := [column for column in columns if self.cells.get(column)]:
            cause = f"is for {theirs}, but connection '{self.cells['connection']}' is {ours}"
            self._refuse(filled[0], f"{cause}: leave {', '.join(filled)} empty")

    def _refuse(self, column: str, cause: str) -> None:
        self.problems.append(self.problem(column, cause))


def _parse_name(text: str) -> str:
    if not re.fullmatch(r"[^.\s]+\.\w[\w .-]*", text):
        raise ValueError(f"'{text}' must be <device>.<quantity>, such as chp1.power_kw")
    return text


def _look_up(name: str, connections: Mapping[str, Connection]) -> Connection:
    if name not in connections:
        raise ValueError(f"the site has no connection '{name}': {suggestion(name, connections)}")
    return connections[name]


def _parse_address(text: str) -> int:
    try:
        return parse_whole(text, 0, _LAST_ADDRESS)
    except ValueError as error:
        if re.fullmatch(r"[134]\d{5}", text) and int(text[1:]):
            on_wire = int(text[1:]) - 1
            raise ValueError(f"{error}; addresses count from 0, so this is {on_wire}") from None
        raise


def _parse_namespace(text: str) -> str:
    if re.fullmatch(r"(ns\s*=\s*)?\d+([.,]0+)?", text, re.IGNORECASE):
        raise ValueError(
            f"'{text}' is an index, which can change when the server restarts: "
            "write the namespace's URI, from the server's NamespaceArray"
        )
    return text.removeprefix("nsu=")


def _parse_node(text: str) -> str:
    kind, equals, identifier = text.partition("=")
    kind = kind.strip().lower()
    if equals and kind in ("ns", "nsu"):
        raise ValueError(f"'{text}' holds a namespace: put its URI in the namespace column")
    if not identifier or kind not in ("s", "i", "g", "b"):
        raise ValueError(f"'{text}' must be s=Name, i=1001, g=GUID or b=BASE64")
    if kind == "i":
        return f"i={parse_whole(identifier.strip(), 0, 2**32 - 1)}"
    try:
        if kind == "g":
            return f"g={uuid.UUID(identifier)}"
        if kind == "b":
            base64.b64decode(identifier, validate=True)
    except ValueError:
        raise ValueError(f"'{identifier}' is not {'a GUID' if kind == 'g' else 'base64'}") from None
    return f"{kind}={identifier}"
