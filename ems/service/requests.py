"""The arguments of each operation, the same over the socket, HTTP and OPC UA."""

from __future__ import annotations

from datetime import timedelta
from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import ErrorDetails

from ems.durations import format_duration, parse_duration
from ems.errors import InputError, Problem

MOST_NOTE_CHARACTERS = 200
MOST_POINTS = 50
MOST_ENTRIES = 10_000


def _duration(value: object) -> timedelta:
    duration = value if isinstance(value, timedelta) else parse_duration(str(value)[:80])
    if duration < timedelta(seconds=1):
        raise ValueError("must be at least 1s")
    return duration


def _one_line(text: str) -> str:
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
Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_one_line)]
LocalTime = Annotated[Name, Field(examples=["14:00", "2026-03-02 14:00", "2026-03-02T13:00Z"])]
Id = Annotated[int, Field(strict=True, ge=1)]


class Request(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class Action(Request):
    """All that `replan`, `resume` and `reload` take."""

    note: Annotated[str, Field(max_length=MOST_NOTE_CHARACTERS), AfterValidator(_one_line)] = ""
    """Why, for the audit log."""


class Pause(Action):
    duration: Span | None = None
    """By default until it is resumed."""
    safe_state: bool = False
    """Send each device its safe state first. By default they keep their setpoints."""


class Override(Action):
    device: Name
    kw: float = Field(strict=True)
    """0 is off. A store discharges above 0 and charges below; a heat pump cools below 0."""
    duration: Span


class Island(Action):
    start: LocalTime | None = None
    """In the site's time unless it has an offset. By default now."""
    end: LocalTime | None = None
    duration: Span | None = None
    """In place of `end`."""

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if (self.end is None) == (self.duration is None):
            raise ValueError("give either an end or a duration")
        return self


class Maintenance(Island):
    device: Name


class Strategy(Action):
    name: Name
    """One of the site's strategies, or `none`."""


class Cancel(Action):
    id: Id | None = None
    """An order's."""
    device: Name | None = None
    """In place of `id`: the device whose override is to end."""

    @model_validator(mode="after")
    def _names_one(self) -> Self:
        if (self.id is None) == (self.device is None):
            raise ValueError("give either an order's id or an overridden device")
        return self


class Acknowledge(Action):
    ids: tuple[Id, ...] = Field((), max_length=200)
    all: bool = False
    """In place of `ids`: every alarm that waits for it."""

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        if bool(self.ids) == self.all:
            raise ValueError("give either the alarms' ids or all")
        return self


class Period(Request):
    """All that `audit` takes."""

    start: LocalTime | None = None
    """In the site's time unless it has an offset."""
    end: LocalTime | None = None
    duration: Span | None = None
    """From `start`, or else up to `end`, or else up to the latest record."""
    limit: int = Field(200, ge=1, le=MOST_ENTRIES)
    """The most entries of a list. The newest are given."""

    @model_validator(mode="after")
    def _is_not_overdone(self) -> Self:
        if self.start and self.end and self.duration:
            raise ValueError("give at most two of start, end and duration")
        return self


class AlarmLog(Period):
    all: bool = False
    """Also those that have been both cleared and acknowledged."""


class History(Period):
    of: Literal["measurements", "plans", "writes"] = "measurements"
    points: tuple[Name, ...] = Field((), max_length=MOST_POINTS)
    """Points, devices or patterns such as `*.power_kw`. By default the main ones."""
    step: Span | None = None
    """Measurements are averaged over this. By default it gives at most 100 rows."""


ACTIONS: dict[str, type[Action]] = {
    "replan": Action,
    "pause": Pause,
    "resume": Action,
    "override": Override,
    "maintenance": Maintenance,
    "island": Island,
    "strategy": Strategy,
    "cancel": Cancel,
    "acknowledge": Acknowledge,
    "reload": Action,
}
QUERIES: dict[str, type[Period]] = {"history": History, "alarm_log": AlarmLog, "audit": Period}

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
