"""Translates pydantic's validation errors to plain messages with the site file's keys."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ems.devices.parts.efficiency import EfficiencyCurve
from ems.errors import suggestion
from ems.settings import SettingError
from ems.site.schema import Site
from ems.site.source import Key

_MESSAGES = {
    "float_type": "must be a number without quotes",
    "int_type": "must be a whole number without quotes",
    "string_type": "must be text in quotes",
    "tuple_type": "must be a list in [brackets]",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
    "bool_parsing": "must be true or false",
}


def explain(error: ValidationError, document: dict[str, Any]) -> Iterator[tuple[Key, str]]:
    details = error.errors()
    for detail in details:
        depth = len(detail["loc"])
        # A list whose entries are wrong is also reported as too short.
        if detail["type"] == "too_short" and any(
            other is not detail and other["loc"][:depth] == detail["loc"] for other in details
        ):
            continue
        key, cause = _describe(detail)
        yield _without_tags(key, document), cause


def _describe(detail: ErrorDetails) -> tuple[Key, str]:
    key, context, kind = detail["loc"], detail.get("ctx", {}), detail["type"]
    if isinstance(raised := context.get("error"), SettingError):
        return (*key, *raised.key), str(raised)
    if kind == "value_error":
        return key, str(raised)
    if kind == "missing":
        return key, "is missing"
    if kind == "extra_forbidden":
        return key, f"is not a setting here: {suggestion(str(key[-1]), _siblings(key))}"
    if kind == "union_tag_not_found":
        return (*key, "kind"), "is missing"
    if kind == "union_tag_invalid":
        kinds = context["expected_tags"].replace("'", "").split(", ")
        return (*key, "kind"), f"'{context['tag']}' is unknown: {suggestion(context['tag'], kinds)}"
    if kind == "too_short":
        return key, f"needs at least {context['min_length']} entries"
    text = _MESSAGES.get(kind) or detail["msg"].replace("Input should", "must")
    return key, f"{text}, not {detail['input']!r:.60}"


def _walk(key: Key, document: Any) -> Iterator[tuple[str | int, Any]]:
    """Each part of a key with its table, skipping the union tags that pydantic adds."""
    just_entered = False
    for part in key:
        if just_entered and isinstance(document, dict) and document.get("kind") == part:
            just_entered = False
            continue
        yield part, document
        try:
            document, just_entered = document[part], True
        except (KeyError, IndexError, TypeError):
            document = None


def _without_tags(key: Key, document: dict[str, Any]) -> Key:
    # A constant efficiency is checked as a polynomial, a key that the file does not have.
    return tuple(
        part for part, table in _walk(key, document) if isinstance(table, dict | list | None)
    )


def _siblings(key: Key) -> set[str]:
    """The valid settings of the table that holds an unknown key."""
    definitions = _schema()["$defs"]
    node = _schema()
    for part, following in pairwise(key):
        if "discriminator" in node:
            node = {"$ref": node["discriminator"]["mapping"][part]}
        elif part in node.get("properties", {}):
            node = node["properties"][part]
        else:
            node = node.get("additionalProperties") or node.get("items") or {}
        choices = node.get("anyOf", [node])
        lists = [each for each in choices if "items" in each and isinstance(following, int)]
        node = (lists or choices)[0]
        if node.get("x-type") == "efficiency":
            node = EfficiencyCurve.model_json_schema()
            definitions = node["$defs"]
        node = definitions.get(node.get("$ref", "").rpartition("/")[2], node)
    return set(node.get("properties", ()))


@cache
def _schema() -> dict[str, Any]:
    return Site.model_json_schema()
