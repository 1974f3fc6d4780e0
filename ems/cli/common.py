"""Options and output that several commands share."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import typer

from ems.errors import InputError, Problem

_Parsed = TypeVar("_Parsed")

SiteOption = Annotated[
    str, typer.Option("--site", metavar="SITE", help="A site file, or a bundled site's name.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def parse_option(flag: str, parse: Callable[[str], _Parsed], text: str) -> _Parsed:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(Problem(str(error), place=flag)) from None


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))
