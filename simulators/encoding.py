"""Conversion between engineering values and raw registers. The field drivers have their own."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence

from ems.site.points import ModbusAddress, Point

_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
_ENDIAN = {"big": ">", "little": "<"}
_LARGEST_FLOAT32 = 3.4028234e38


def to_raw(point: Point, value: float) -> float:
    """A number that the point's type can hold. Energy counters roll over; the rest saturate."""
    raw = (value * point.sign - point.offset) / point.scale + 0.0
    type_name = point.address.type or "float64"
    if type_name == "bool":
        return raw >= 0.5
    if type_name.startswith("float"):
        is_too_large = type_name == "float32" and abs(raw) > _LARGEST_FLOAT32
        return math.copysign(_LARGEST_FLOAT32, raw) if is_too_large else raw
    span: int = 256 ** struct.calcsize(_FORMATS[type_name])
    lowest = 0 if type_name.startswith("u") else -span // 2
    if point.name.endswith("_kwh") and not point.is_array and math.isfinite(raw):
        return (round(raw) - lowest) % span + lowest
    return round(min(max(raw, lowest), lowest + span - 1))


def from_raw(point: Point, raw: float) -> float:
    return point.sign * (raw * point.scale + point.offset)


def to_registers(address: ModbusAddress, raw: float) -> list[int]:
    """One value's registers, or its bit."""
    if address.type == "bool":
        return [bool(raw)]
    packed = struct.pack(_FORMATS[address.type], raw)
    words = list(struct.unpack(f"{_ENDIAN[address.byte_order]}{len(packed) // 2}H", packed))
    return words if address.word_order == "big" else words[::-1]


def from_registers(address: ModbusAddress, registers: Sequence[int]) -> float:
    if address.type == "bool":
        return float(registers[0])
    words = registers if address.word_order == "big" else registers[::-1]
    packed = b"".join(word.to_bytes(2, address.byte_order) for word in words)
    return float(struct.unpack(_FORMATS[address.type], packed)[0])
