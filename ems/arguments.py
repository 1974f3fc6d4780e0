"""The value types and the checking that the arguments of all commands and queries share."""

from __future__ import annotations

from datetime import timedelta
from typing import Annotated, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    WithJsonSchema,
)
from pydantic_core import ErrorDetails

from ems.errors import InputError, Problem
from ems.times.durations import format_duration, parse_duration


def _duration(value: object) -> timedelta:
    duration = value if isinstance(value, timedelta) else parse_duration(str(value)[:80])
    if duration < timedelta(seconds=1):
        raise ValueError("must be at least 1s")
    return duration


def one_line(text: str) -> str:
    line = " ".join(text.split())
    if not line.isprintable():
        raise ValueError("must be plain text, without control characters")
    return line


Span = Annotated[
    timedelta,
    BeforeValidator(_duration),
    PlainSerializer(format_duration),
    WithJsonSchema({"type": "string", "examples": ["90min", "2h", "7d"]}),
]


Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(one_line)]


LocalTime = Annotated[Name, Field(examples=["14:00", "2026-03-02 14:00", "2026-03-02T13:00Z"])]


class Request(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


_Request = TypeVar("_Request", bound=Request)


def parse(model: type[_Request], arguments: object) -> _Request:
    """Raises InputError."""
    try:
        return model.model_validate(arguments)
    except ValidationError as error:
        raise InputError(*map(_problem, error.errors())) from None


def _problem(finding: ErrorDetails) -> Problem:
    plain = {"missing": "is missing", "extra_forbidden": "is not an argument of this operation"}
    cause = plain.get(finding["type"]) or finding.get("ctx", {}).get("error") or finding["msg"]
    words = str(cause).replace("Input should", "must").replace("String should", "must")
    return Problem(words, place=str(finding["loc"][0])[:60] if finding["loc"] else None)
