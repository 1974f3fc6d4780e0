"""The cells of a point list that are neither words nor numbers. Each raises ValueError."""

from __future__ import annotations

import base64
import re
import uuid
from collections.abc import Mapping
from datetime import timedelta

from ems.errors import suggestion
from ems.site.connections import Connection
from ems.site.point_list_spellings import parse_whole
from ems.times.durations import parse_duration

LAST_ADDRESS = 0xFFFF


def parse_name(text: str) -> str:
    if not re.fullmatch(r"[^.\s]+\.\w[\w .-]*", text):
        raise ValueError(f"'{text}' must be <device>.<quantity>, such as chp1.power_kw")
    return text


def parse_rest(text: str) -> timedelta:
    duration = parse_duration(text.replace(",", ".") if re.search(r",\d\d?\D", text) else text)
    if not duration:
        raise ValueError("must be longer than 0s: leave it empty for no limit")
    return duration


def look_up(name: str, connections: Mapping[str, Connection]) -> Connection:
    if name not in connections:
        raise ValueError(f"the site has no connection '{name}': {suggestion(name, connections)}")
    return connections[name]


def parse_address(text: str) -> int:
    try:
        return parse_whole(text, 0, LAST_ADDRESS)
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
        return f"i={parse_whole(identifier.strip(), 0, 2**32 - 1)}"
    try:
        if kind == "g":
            return f"g={uuid.UUID(identifier)}"
        if kind == "b":
            base64.b64decode(identifier, validate=True)
    except ValueError:
        raise ValueError(f"'{identifier}' is not {'a GUID' if kind == 'g' else 'base64'}") from None
    return f"{kind}={identifier}"
