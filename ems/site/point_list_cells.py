"""Parsers for a point list's cells, as register maps and PLC tools spell them.

Each raises ValueError for a cell that it cannot read.
"""

from __future__ import annotations

import base64
import re
import uuid
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import TypeVar

from ems.errors import suggestion
from ems.site.connections import Connection
from ems.site.points import Order, Table
from ems.times.durations import parse_duration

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
# INT has 16 bits in a PLC and 32 in C, so it is accepted only in a list of IEC 61131-3 types.
_IEC_ONLY = {"dint", "udint", "lint", "ulint", "real", "lreal"}
_IEC_WORDS = {"int": "int16", "uint": "uint16"}
LAST_ADDRESS = 0xFFFF


def _normalised(text: str) -> str:
    return re.sub(r"[\s_/-]", "", text.casefold())


def parse_word(text: str, spellings: Mapping[_Word, tuple[str, ...]]) -> _Word:
    for word, others in spellings.items():
        if _normalised(text) in [_normalised(word), *map(_normalised, others)]:
            return word
    raise ValueError(f"'{text}' is unknown: {suggestion(text, spellings)}")


def uses_iec_types(types: Iterable[str]) -> bool:
    return any(_normalised(text) in _IEC_ONLY for text in types)


def parse_type(text: str, *, iec: bool) -> str:
    if word := _IEC_WORDS.get(_normalised(text)):
        if iec:
            return word
        raise ValueError(f"'{text}' may have 16 or 32 bits: write {word} or {word[:-2]}32")
    return parse_word(text, TYPES)


def parse_integer(text: str, lowest: int, highest: int) -> int:
    """Parse an integer: decimal, or hexadecimal as 0x1F, 16#1F or 1Fh."""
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


def parse_name(text: str) -> str:
    if not re.fullmatch(r"[^.\s]+\.\w[\w .-]*", text):
        raise ValueError(f"'{text}' must be <device>.<quantity>, such as chp1.power_kw")
    return text


def parse_frozen_after(text: str) -> timedelta:
    duration = parse_duration(text.replace(",", ".") if re.search(r",\d\d?\D", text) else text)
    if not duration:
        raise ValueError("must be longer than 0s: leave it empty for no limit")
    return duration


def parse_connection(name: str, connections: Mapping[str, Connection]) -> Connection:
    if name not in connections:
        raise ValueError(f"the site has no connection '{name}': {suggestion(name, connections)}")
    return connections[name]


def parse_address(text: str) -> int:
    try:
        return parse_integer(text, 0, LAST_ADDRESS)
    except ValueError as error:
        if re.fullmatch(r"[134]\d{5}", text) and int(text[1:]):
            on_wire = int(text[1:]) - 1
            raise ValueError(f"{error}; addresses count from 0, so this is {on_wire}") from None
        raise


def parse_namespace(text: str) -> str:
    if re.fullmatch(r"(ns\s*=\s*)?\d+([.,]0+)?", text, re.IGNORECASE):
        raise ValueError(
            f"'{text}' is an index, which can change when the server restarts: "
            "write the namespace's URI, from the server's NamespaceArray"
        )
    return text.removeprefix("nsu=")


def parse_node(text: str) -> str:
    kind, equals, identifier = text.partition("=")
    kind = kind.strip().lower()
    if equals and kind in ("ns", "nsu"):
        raise ValueError(f"'{text}' holds a namespace: put its URI in the namespace column")
    if not identifier or kind not in ("s", "i", "g", "b"):
        raise ValueError(f"'{text}' must be s=Name, i=1001, g=GUID or b=BASE64")
    if kind == "i":
        return f"i={parse_integer(identifier.strip(), 0, 2**32 - 1)}"
    try:
        if kind == "g":
            return f"g={uuid.UUID(identifier)}"
        if kind == "b":
            base64.b64decode(identifier, validate=True)
    except ValueError:
        raise ValueError(f"'{identifier}' is not {'a GUID' if kind == 'g' else 'base64'}") from None
    return f"{kind}={identifier}"
