"""Read options for a data file, the same in a site file and on the command line."""

from __future__ import annotations

from datetime import timedelta
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from ems.data.tables.units import EXAMPLES, parse_unit
from ems.settings import Duration, Number, Settings


class ReadOptions(Settings):
    """How to read a data file. Most files need none of these."""

    columns: dict[str, str] = Field(default_factory=dict)
    """Which column or market zone holds which series, such as `{ market_price = "SUD" }`."""
    unit: str | None = None
    """The unit of those columns, or else of all whose header has none: `kWh`, `EUR/MWh`."""
    timezone: str | None = None
    """The zone of times that have no offset. Default: the site's. Markets tell their own."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How to read 03/04/2025, where no other date in the file tells."""
    decimal: Literal["point", "comma"] | None = None
    """How to read 1,234, where no other number in the file tells."""
    time_marks: Literal["start", "end"] | None = None
    """Which end of its step a plain table's time is. Default: as its header says, or the start."""
    sheet: str | None = None
    """The sheet of a workbook in which several hold such a table."""
    year: Annotated[int, Field(strict=True, ge=1971, le=2199)] | None = None
    """Map the file's data of this year to the dates being planned, keeping the weekdays."""
    hub_height_m: Annotated[Number, Field(ge=1, le=300)] | None = None
    """Scale a weather service's wind speed to this height. Default: it is used as it is."""
    longest_gap: Duration = timedelta(hours=1)
    """Gaps up to this long are filled and reported. Longer ones are refused."""

    @field_validator("unit")
    @classmethod
    def _is_unit(cls, text: str | None) -> str | None:
        if text is not None and parse_unit(text).plan_unit is None:
            raise ValueError(f"'{text}' is not a unit such as {EXAMPLES}")
        return text

    @field_validator("timezone")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f"'{name}' is not a time zone such as Europe/Rome or UTC") from None


DEFAULT_OPTIONS = ReadOptions()
