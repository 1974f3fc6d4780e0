"""Parses one row of a point list into a `Point`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import TypeVar

from ems.errors import Problem
from ems.site.connections import Connection
from ems.site.point_list_cells import (
    ACCESS,
    LAST_ADDRESS,
    ORDERS,
    TABLES,
    parse_address,
    parse_connection,
    parse_frozen_after,
    parse_integer,
    parse_name,
    parse_namespace,
    parse_node,
    parse_sign,
    parse_type,
    parse_word,
)
from ems.site.points import ANY_VALUE, FORECAST, LIFE_COUNTER, ModbusAddress, OpcUaAddress, Point

_Value = TypeVar("_Value")

REQUIRED_COLUMNS = ("name", "access", "connection")
_MODBUS_COLUMNS = ("unit_id", "table", "address", "word_order", "byte_order", "length")
_OPCUA_COLUMNS = ("namespace", "node")
_SCREENING_COLUMNS = ("plausible_min", "plausible_max", "frozen_after")
NUMERIC_COLUMNS = ("scale", "offset", "plausible_min", "plausible_max")
COLUMNS = (
    *REQUIRED_COLUMNS,
    *_MODBUS_COLUMNS,
    *_OPCUA_COLUMNS,
    *_SCREENING_COLUMNS,
    *("type", "scale", "offset", "sign", "description"),
)
_LIFE_COUNTER_FROZEN_AFTER = timedelta(seconds=5)
_BIT_TABLES = ("coil", "discrete")


@dataclass
class PointRow:
    """One row. It collects all its problems instead of stopping at the first."""

    path: Path
    line: int
    cells: Mapping[str, str]
    numbers: Mapping[str, float | str]
    """What `parse_numbers` made of the numeric columns."""
    iec_types: bool
    problems: list[Problem] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.cells["name"]

    def problem(self, column: str, cause: str) -> Problem:
        return Problem(cause, self.path, self.line, f"column {column}")

    def point(
        self, connections: Mapping[str, Connection], ranges: Mapping[str, tuple[float, float]]
    ) -> Point | None:
        """The point, or None if the row has a problem. `ranges` has default plausible ranges."""
        self._required("name", parse_name)
        writable = self._required("access", lambda text: parse_word(text, ACCESS)) == "write"
        connection = self._required("connection", lambda text: parse_connection(text, connections))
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
        screening = self._screening(writable, ranges.get(self.name, ANY_VALUE))
        if address is None or self.problems:
            return None
        return Point(
            self.name, writable, self.cells["connection"], address, scale, offset, sign, *screening
        )

    def _screening(
        self, writable: bool, default_range: tuple[float, float]
    ) -> tuple[tuple[float, float], timedelta | None]:
        device, _, quantity = self.name.partition(".")
        filled = [column for column in _SCREENING_COLUMNS if self.cells.get(column)]
        if writable or device == FORECAST:
            if filled:
                self._refuse(filled[0], "only measurements are screened: leave it empty")
            return ANY_VALUE, None
        minimum, maximum = (
            self._number("plausible_min", default_range[0]),
            self._number("plausible_max", default_range[1]),
        )
        if minimum >= maximum:
            self._refuse(
                filled[0], f"the range from {minimum:g} to {maximum:g} is empty: give both ends"
            )
        frozen_after = self._optional("frozen_after", parse_frozen_after)
        return (minimum, maximum), frozen_after or (
            _LIFE_COUNTER_FROZEN_AFTER if quantity == LIFE_COUNTER else None
        )

    def _modbus_address(self, connection: Connection, writable: bool) -> ModbusAddress | None:
        unit_id = self._optional("unit_id", lambda text: parse_integer(text, 0, 255))
        table = self._required("table", lambda text: parse_word(text, TABLES))
        first = self._required("address", parse_address)
        word_order = self._optional("word_order", lambda text: parse_word(text, ORDERS)) or "big"
        byte_order = self._optional("byte_order", lambda text: parse_word(text, ORDERS)) or "big"
        length = self._optional("length", lambda text: parse_integer(text, 1, LAST_ADDRESS))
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
        if first + address.size - 1 > LAST_ADDRESS:
            self._refuse("address", f"its {address.size} registers run past {LAST_ADDRESS}")
        return address

    def _opcua_address(self) -> OpcUaAddress | None:
        namespace = self._required("namespace", parse_namespace)
        node = self._required("node", parse_node)
        type_name = self._optional("type", self._parse_type)
        return OpcUaAddress(namespace, node, type_name) if namespace and node else None

    def _parse_type(self, text: str) -> str:
        return parse_type(text, iec=self.iec_types)

    def _number(self, column: str, default: float) -> float:
        if not self.cells.get(column):
            return default
        number = self.numbers[column]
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

    def _refuse_filled(self, columns: tuple[str, ...], other: str, protocol: str) -> None:
        if filled := [column for column in columns if self.cells.get(column)]:
            cause = f"is for {other}, but connection '{self.cells['connection']}' is {protocol}"
            self._refuse(filled[0], f"{cause}: leave {', '.join(filled)} empty")

    def _refuse(self, column: str, cause: str) -> None:
        self.problems.append(self.problem(column, cause))
