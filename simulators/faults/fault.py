"""One fault: its kind, what it is aimed at, and when."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import UTC, datetime, time, timedelta
from typing import Annotated, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PlainValidator, field_validator, model_validator

from ems.errors import suggestion
from ems.settings import Fraction, NonNegative, Number, PositiveDuration, SettingError, Settings
from ems.times.durations import parse_duration

_FIRST_YEAR, _LAST_YEAR = 1971, 2099


class Kind(NamedTuple):
    aims: tuple[str, ...]
    option: str | None = None


_LINK, _VALUES, _DEVICE = ("connection", "device"), ("connection", "device", "point"), ("device",)
KINDS: Mapping[str, Kind] = {
    "dropped": Kind(_LINK),
    "silent": Kind(_LINK),
    "late": Kind(_LINK, "delay"),
    "short": Kind(_LINK),
    "restart": Kind(_LINK),
    "exception": Kind(_VALUES, "code"),
    "frozen": Kind(_VALUES),
    "nan": Kind(_VALUES),
    "out_of_range": Kind(_VALUES, "value"),
    "bad_status": Kind(_VALUES),
    "trip": Kind(_DEVICE, "flagged"),
    "derated": Kind(_DEVICE, "share"),
    "stuck": Kind(_DEVICE),
    "cold_battery": Kind(_DEVICE),
    "reversed_sign": Kind(_DEVICE),
    "grid_outage": Kind(_DEVICE),
    "import_limit": Kind(_DEVICE, "limit_kw"),
    "export_limit": Kind(_DEVICE, "limit_kw"),
    "load_step": Kind(_DEVICE, "power_kw"),
    "reversed_meter": Kind(_DEVICE),
    "misscaled_meter": Kind(_DEVICE, "gain"),
    "bad_forecast": Kind(("series",), "factor"),
}


def _parse_start(value: object) -> timedelta | time | datetime:
    start = _from_text(value.strip()) if isinstance(value, str) else value
    if isinstance(start, datetime) and not _FIRST_YEAR <= start.year <= _LAST_YEAR:
        raise ValueError(f"must be in the years {_FIRST_YEAR} to {_LAST_YEAR}")
    if isinstance(start, timedelta | datetime) or (isinstance(start, time) and not start.tzinfo):
        return start
    raise ValueError(f"""'{value}' must be like "90min", "11:30" or "2026-03-29T11:30\"""")


def _from_text(text: str) -> timedelta | time | datetime | None:
    try:
        if ":" not in text:
            return parse_duration(text)
        if re.match(r"\d{4}-", text):
            return datetime.fromisoformat(text)
        return time.fromisoformat(re.sub(r"^(\d):", r"0\1:", text))
    except ValueError:
        return None


class Fault(Settings):
    """A `[[faults]]` table of a scenario file. docs/rehearsing.md explains each key."""

    kind: str
    start: Annotated[timedelta | time | datetime, PlainValidator(_parse_start)] = timedelta(0)
    duration: PositiveDuration | None = None
    connection: str | None = None
    device: str | None = None
    point: str | None = None
    series: str | None = None
    delay: PositiveDuration = timedelta(seconds=3)
    code: Literal[1, 2, 3, 4, 5, 6, 7, 8, 10, 11] = 4
    value: Number = 1e9
    flagged: bool = True
    share: Fraction = 0.5
    factor: NonNegative = Field(1.5, le=100)
    limit_kw: NonNegative = 0
    power_kw: Number = Field(0, ge=-1e9, le=1e9)
    gain: Number = Field(10, ge=-1e6, le=1e6)

    @field_validator("kind")
    @classmethod
    def _is_known(cls, kind: str) -> str:
        if kind not in KINDS:
            raise ValueError(f"'{kind}' is unknown: {suggestion(kind, KINDS)}")
        return kind

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        aims, option = KINDS[self.kind]
        keys = ["kind", "start", "duration", *aims, *filter(None, [option])]
        if strays := sorted(self.model_fields_set - set(keys)):
            cause = f"does not go with '{self.kind}', which takes {', '.join(keys[1:])}"
            raise SettingError(strays[0], cause)
        given = [aim for aim in aims if getattr(self, aim) is not None]
        if not given:
            raise SettingError("kind", f"'{self.kind}' needs a {' or a '.join(aims)}")
        if len(given) > 1:
            raise SettingError(given[1], f"cannot stand beside {given[0]}: give one of them")
        if self.kind == "load_step" and not self.power_kw:
            raise SettingError("kind", "'load_step' needs a power_kw other than 0")
        return self

    @property
    def aim(self) -> tuple[str, str]:
        """Such as `("device", "chp1")`."""
        aims = ((aim, getattr(self, aim)) for aim in KINDS[self.kind].aims)
        return next((aim, name) for aim, name in aims if name is not None)

    def begins_at(self, origin: datetime, zone: ZoneInfo) -> datetime:
        """In UTC, for a run that starts at `origin`. A time of day is the next such time."""
        if isinstance(self.start, timedelta):
            return origin.astimezone(UTC) + self.start
        if isinstance(self.start, datetime):
            return self.start.replace(tzinfo=self.start.tzinfo or zone).astimezone(UTC)
        today = origin.astimezone(zone).date()
        days = (today, today + timedelta(days=1))
        moments = (datetime.combine(day, self.start, zone).astimezone(UTC) for day in days)
        return next(moment for moment in moments if moment >= origin)

    def __str__(self) -> str:
        return f"{self.kind} of {' '.join(self.aim)}"
