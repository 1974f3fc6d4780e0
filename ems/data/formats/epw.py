"""EnergyPlus weather files: a typical year in standard time, each hour labelled by its end."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime, timedelta, timezone

from ems.data.columns import Column
from ems.data.formats.common import weather
from ems.data.formats.common.source import Source, locator
from ems.data.series import Forecast
from ems.data.tables.document import Row
from ems.data.tables.table import Table

_ZONE_FIELD, _FIELDS = 8, 22
# Each column with its field, and the number that stands for a missing value.
_COLUMNS = (
    (replace(weather.irradiance("Global Horizontal Radiation"), name="ghi"), 13, "9999"),
    (replace(weather.temperature("Dry Bulb Temperature"), name="temp_air"), 6, "99.9"),
    (replace(weather.wind("Wind Speed"), name="wind_speed"), 21, "999"),
    (replace(Column.stated("Direct Normal Radiation", "W/m2"), name="dni"), 14, "9999"),
    (replace(Column.stated("Diffuse Horizontal Radiation", "W/m2"), name="dhi"), 15, "9999"),
)


def read(source: Source) -> Forecast | None:
    document = source.document
    if not document.text.lstrip().upper().startswith("LOCATION,") or (
        "\nDATA PERIODS," not in document.text[:50_000].upper()
    ):
        return None
    # Comments may hold stray quotes, so this is not read as CSV.
    lines = [(at, line) for at, line in enumerate(document.text.split("\n"), 1) if line.strip(" ,")]
    if len(lines) > document.max_rows:
        raise document.too_large()
    try:
        zone = timezone(timedelta(hours=float(lines[0][1].split(",")[_ZONE_FIELD])))
    except (ValueError, IndexError, OverflowError):
        raise document.refusal("has no time zone as its ninth field", lines[0][0]) from None
    first = next(at for at, (_, line) in enumerate(lines) if line.upper().startswith("DATA PER"))
    rows, starts = [], []
    for number, line in lines[first + 1 :]:
        cells = [cell.strip() for cell in line.split(",")]
        try:
            month, day, hour = map(int, cells[1:4])
            starts.append(datetime(2000, month, day, hour - 1, tzinfo=zone))
            for _, field, missing in _COLUMNS:
                cells[field] = (
                    "" if cells[field].rstrip("0").rstrip(".") == missing else cells[field]
                )
        except (ValueError, IndexError, OverflowError):
            cause = f"is not a row of {_FIELDS} or more fields that begins with year, month, day"
            raise document.refusal(f"{cause} and an hour from 1 to 24", number) from None
        rows.append(Row(number, tuple(cells[:_FIELDS])))
    if not rows:
        raise document.refusal("has no rows below its header", lines[first][0])
    table = Table(source.origin, ",", Row(lines[first][0], ("hour",)), tuple(rows))
    steps = weather.typical_steps(starts, locator(table, 0))
    forecast = source.forecast(table, steps, [(column, field) for column, field, _ in _COLUMNS])
    return replace(forecast, form="EPW typical year", date_mapping=weather.AS_TYPICAL)
