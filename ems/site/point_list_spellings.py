"""The words of a point list, as register maps and PLC tools spell them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

from ems.errors import suggestion
from ems.site.points import Order, Table

_Word = TypeVar("_Word", bound=str)

ACCESS = {
    "read": ("r", "ro", "read only"),
    "write": ("w", "rw", "wo", "read write", "write only"),
}
TABLES: Mapping[Table, tuple[str, ...]] = {
    "coil": ("coils",),
    "discrete": ("discrete input", "discrete inputs", "di"),
    "holding": ("holding register", "holding registers", "hr", "4x"),
    "input": ("input register", "input registers", "ir", "3x"),
}
ORDERS: Mapping[Order, tuple[str, ...]] = {
    "big": ("big endian", "be", "high first"),
    "little": ("little endian", "le", "low first"),
}
TYPES = {
    "bool": ("boolean", "bit"),
    "int16": ("i16", "s16", "sint16", "short"),
    "uint16": ("u16", "word", "ushort"),
    "int32": ("i32", "s32", "sint32", "dint"),
    "uint32": ("u32", "udint", "dword"),
    "int64": ("i64", "s64", "sint64", "lint"),
    "uint64": ("u64", "ulint", "lword"),
    "float32": ("f32", "float", "real", "single"),
    "float64": ("f64", "double", "lreal"),
}
# INT has 16 bits in a PLC and 32 in C, so it is read only in a list that speaks IEC 61131-3.
_IEC_ONLY = {"dint", "udint", "lint", "ulint", "real", "lreal"}
_IEC_WORDS = {"int": "int16", "uint": "uint16"}


def _squeezed(text: str) -> str:
    return re.sub(r"[\s_/-]", "", text.casefold())


def parse_word(text: str, spellings: Mapping[_Word, tuple[str, ...]]) -> _Word:
    for word, others in spellings.items():
        if _squeezed(text) in [_squeezed(word), *map(_squeezed, others)]:
            return word
    raise ValueError(f"'{text}' is unknown: {suggestion(text, spellings)}")


def speaks_iec(types: Iterable[str]) -> bool:
    return any(_squeezed(text) in _IEC_ONLY for text in types)


def parse_type(text: str, *, iec: bool) -> str:
    if word := _IEC_WORDS.get(_squeezed(text)):
        if iec:
            return word
        raise ValueError(f"'{text}' may have 16 or 32 bits: write {word} or {word[:-2]}32")
    return parse_word(text, TYPES)


def parse_whole(text: str, lowest: int, highest: int) -> int:
    """Decimal, or hexadecimal as 0x1F, 16#1F or 1Fh."""
    if match := re.fullmatch(r"(?:0x|16#)([0-9a-f]{1,9})|([0-9a-f]{1,9})h", text.lower()):
        number = int(match[1] or match[2], 16)
    elif match := re.fullmatch(r"([+-]?[0-9]{1,12})([.,]00?)?", text):
        number = int(match[1])
    else:
        raise ValueError(f"'{text}' is not a whole number such as 100 or 0x64")
    if not lowest <= number <= highest:
        raise ValueError(f"must be from {lowest} to {highest}, not {text}")
    return number


def parse_sign(text: str) -> int:
    if match := re.fullmatch(r"([+−-]?)(1([.,]00?)?)?", text):
        return 1 if match[1] in ("", "+") else -1
    raise ValueError(f"must be 1 or -1, not '{text}'")
