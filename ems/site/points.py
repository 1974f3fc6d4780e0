"""A point: one value on a Modbus or OPC UA server, and how it maps to the site's units."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Literal

Table = Literal["coil", "discrete", "holding", "input"]
Order = Literal["big", "little"]

REGISTERS_BY_TYPE = {
    "bool": 1,
    "int16": 1,
    "uint16": 1,
    "int32": 2,
    "uint32": 2,
    "float32": 2,
    "int64": 4,
    "uint64": 4,
    "float64": 4,
}

# `forecast.<series>` points are arrays. These two scalars say which steps the entries are for.
FORECAST = "forecast"
FORECAST_START = "forecast.start"  # Unix seconds; an OPC UA DateTime is read as that too
FORECAST_STEP = "forecast.step_s"

LIFE_COUNTER = "life_counter"
ANY_VALUE = (-math.inf, math.inf)


@dataclass(frozen=True)
class ModbusAddress:
    unit_id: int
    table: Table
    address: int
    """The address on the wire, counted from 0."""
    type: str
    word_order: Order = "big"
    byte_order: Order = "big"
    length: int | None = None
    """The number of entries of an array."""

    @property
    def size(self) -> int:
        """How many registers or bits it takes."""
        return REGISTERS_BY_TYPE[self.type] * (self.length or 1)

    def __str__(self) -> str:
        return f"unit {self.unit_id} {self.table} {self.address}"


@dataclass(frozen=True)
class OpcUaAddress:
    namespace: str
    """The namespace's URI, since an index can change when the server restarts."""
    node: str
    """The identifier with its kind: `s=Boiler.Heat`, `i=1001`, `g=...` or `b=...`."""
    type: str | None = None
    """The data type that a simulator serves. The driver asks the server instead."""

    def __str__(self) -> str:
        return f"nsu={self.namespace};{self.node}"


@dataclass(frozen=True)
class Point:
    """A point's address and scaling: value = sign × (raw × scale + offset)."""

    name: str
    writable: bool
    connection: str
    address: ModbusAddress | OpcUaAddress
    scale: float = 1.0
    offset: float = 0.0
    sign: int = 1
    plausible: tuple[float, float] = ANY_VALUE
    """The plausible minimum and maximum, in the site's units."""
    frozen_after: timedelta | None = None
    """How long the value may stay unchanged before it counts as frozen."""

    @cached_property
    def device(self) -> str:
        return self.name.partition(".")[0]

    @cached_property
    def quantity(self) -> str:
        return self.name.partition(".")[2]

    @cached_property
    def is_array(self) -> bool:
        return self.device == FORECAST and self.name not in (FORECAST_START, FORECAST_STEP)
