"""The base class and the value types of every table in a site file."""

from __future__ import annotations

import math
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
)

from ems.times.durations import format_duration, parse_duration
from ems.times.windows import Window, parse_window

_Parsed = TypeVar("_Parsed")


class Settings(BaseModel):
    """A table of the site file. Each field's docstring becomes its line in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class SettingError(ValueError):
    """A mistake that only shows beside other settings; `key` is where to fix it."""

    def __init__(self, key: str | tuple[str | int, ...], cause: str) -> None:
        super().__init__(cause)
        self.key = (key,) if isinstance(key, str) else key


def _from_text(parse: Callable[[str], _Parsed]) -> PlainValidator:
    return PlainValidator(
        lambda value: parse(format_duration(value) if isinstance(value, timedelta) else str(value))
    )


def _parse_positive_duration(text: str) -> timedelta:
    duration = parse_duration(text)
    if duration < timedelta(milliseconds=1):
        raise ValueError("must be at least 1ms")
    return duration


def _profile(lowest: float, highest: float) -> PlainValidator:
    def check(value: object) -> float | str:
        if isinstance(value, str) and (value.strip()[:1].isalpha() or value.startswith("_")):
            return value.strip()
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError("must be a number without quotes, or the name of a forecast series")
        if not math.isfinite(value):
            raise ValueError("must be a finite number")
        if value < lowest or value > highest:
            bound = f"at least {lowest:g}" if value < lowest else f"at most {highest:g}"
            raise ValueError(f"must be {bound}, not {value:g}")
        return float(value)

    return PlainValidator(check)


def _beside_site_file(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError("must be a file's path in quotes")
    return Path((info.context or {}).get("directory", ""), value)


def _named(type_name: str) -> WithJsonSchema:
    return WithJsonSchema({"x-type": type_name})


_AS_DURATION = (PlainSerializer(format_duration), _named("duration"))
_AS_PROFILE = (PlainSerializer(lambda value: value), _named("number or series"))

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Duration = Annotated[timedelta, _from_text(parse_duration), *_AS_DURATION]
PositiveDuration = Annotated[timedelta, _from_text(_parse_positive_duration), *_AS_DURATION]
TimeWindow = Annotated[Window, _from_text(parse_window), PlainSerializer(str), _named("window")]
SitePath = Annotated[Path, PlainValidator(_beside_site_file), PlainSerializer(str), _named("path")]

# A value for each step: one number, or the name of a forecast series.
Profile = Annotated[float | str, _profile(-math.inf, math.inf), *_AS_PROFILE]
NonNegativeProfile = Annotated[float | str, _profile(0, math.inf), *_AS_PROFILE]
FractionProfile = Annotated[float | str, _profile(0, 1), *_AS_PROFILE]
