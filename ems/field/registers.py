"""How numbers lie in Modbus registers, and which registers are read together."""

from __future__ import annotations

import struct
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ems.field.conversion import STRUCT_CODES
from ems.site.points import REGISTERS_BY_TYPE, ModbusAddress, Table

BIT_TABLES = ("coil", "discrete")
_MOST_BITS_PER_READ = 2000


def encode(address: ModbusAddress, raw: float) -> list[int]:
    packed = struct.pack(f">{STRUCT_CODES[address.type]}", raw)
    words = [
        int.from_bytes(packed[i : i + 2], address.byte_order) for i in range(0, len(packed), 2)
    ]
    return words if address.word_order == "big" else words[::-1]


def decode(address: ModbusAddress, registers: Sequence[int]) -> float | tuple[float, ...]:
    if address.length is None:
        return _decode_one(address, registers)
    width = REGISTERS_BY_TYPE[address.type]
    starts = range(0, len(registers), width)
    return tuple(_decode_one(address, registers[start : start + width]) for start in starts)


def _decode_one(address: ModbusAddress, registers: Sequence[int]) -> float:
    if address.type == "bool":
        return float(registers[0] != 0)
    words = registers if address.word_order == "big" else registers[::-1]
    packed = b"".join(word.to_bytes(2, address.byte_order) for word in words)
    return float(struct.unpack(f">{STRUCT_CODES[address.type]}", packed)[0])


@dataclass
class Block:
    """Points with no gap between them. Only an array's block can take several requests."""

    unit_id: int
    table: Table
    start: int
    end: int
    most_per_read: int
    addresses: dict[str, ModbusAddress] = field(default_factory=dict)

    def requests(self) -> list[tuple[int, int]]:
        """The start and count of each."""
        starts = range(self.start, self.end, self.most_per_read)
        return [(start, min(self.most_per_read, self.end - start)) for start in starts]

    def takes(self, address: ModbusAddress) -> bool:
        return (
            (address.unit_id, address.table) == (self.unit_id, self.table)
            and address.address <= self.end
            and address.address + address.size - self.start <= self.most_per_read
        )


def plan_blocks(
    addresses: Mapping[str, ModbusAddress], most_registers: int, alone: Collection[str]
) -> list[Block]:
    blocks = []
    growing = None
    for name, address in sorted(
        addresses.items(), key=lambda each: (each[1].unit_id, each[1].table, each[1].address)
    ):
        apart = name in alone or address.length is not None
        if growing and not apart and growing.takes(address):
            block = growing
        else:
            most = _MOST_BITS_PER_READ if address.table in BIT_TABLES else most_registers
            if address.length is not None:
                most -= most % REGISTERS_BY_TYPE[address.type]  # no entry spans two replies
            block = Block(address.unit_id, address.table, address.address, address.address, most)
            blocks.append(block)
        block.addresses[name] = address
        block.end = max(block.end, address.address + address.size)
        growing = None if apart else block
    return blocks
