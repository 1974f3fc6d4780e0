"""Settings of the forecast sources."""

from __future__ import annotations

import ipaddress
import re
import string
from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from ems.data.options import ReadOptions
from ems.settings import Number, Positive, PositiveDuration, SettingError, Settings, SitePath

_EIC_ALPHABET = string.digits + string.ascii_uppercase + "-"


class PointsSource(Settings):
    """The `forecast.*` points of the point list."""

    kind: Literal["points"]
    every: PositiveDuration = timedelta(minutes=1)
    """How often to poll for a new forecast between plans."""


class FileSource(ReadOptions):
    """A data file, read for every plan and whenever it changes."""

    kind: Literal["file"]
    path: SitePath
    """The file."""


class FolderSource(ReadOptions):
    """A folder that data files are dropped into. A newer file overrides an older one."""

    kind: Literal["folder"]
    path: SitePath
    """The folder."""
    unchanged_for: PositiveDuration = timedelta(seconds=5)
    """How long a file must stay unchanged before it is read."""


class SampleDaySource(Settings):
    """The site's sample day, repeated by the local clock."""

    kind: Literal["sample_day"]


class WebSource(Settings):
    """Settings common to the web services."""

    url: str
    every: PositiveDuration
    token_file: SitePath | None
    timeout: PositiveDuration = timedelta(seconds=30)
    """The maximum time for a whole request."""

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include=set(ReadOptions.model_fields)))

    @property
    def is_loopback(self) -> bool:
        host = urlsplit(self.url).hostname or ""
        try:
            return ipaddress.ip_address(host).is_loopback
        except ValueError:
            return host == "localhost"

    @field_validator("url")
    @classmethod
    def _is_plain_url(cls, url: str) -> str:
        # The message must not quote it: people paste addresses with their token in them.
        if not re.fullmatch(r"https?://[^\s/@?#]+(/[^\s?#]*)?", url) or urlsplit(url).port == 0:
            raise ValueError("must begin with https:// or http://, and have no login and no ?query")
        return url

    @model_validator(mode="after")
    def _check_url_and_interval(self) -> Self:
        if self.token_file and self.url.startswith("http:") and not self.is_loopback:
            raise SettingError("url", "must begin with https://, or the token travels in the clear")
        if self.every < timedelta(minutes=1):
            raise SettingError("every", "must be at least 1min: the service limits its callers")
        return self


class OpenMeteoSource(WebSource):
    """Sun, temperature and wind at the site's `location`, from Open-Meteo."""

    kind: Literal["open_meteo"]
    url: str = "https://api.open-meteo.com/v1/forecast"
    """The API's address. Subscribers and self-hosted servers have another."""
    every: PositiveDuration = timedelta(hours=1)
    """How often to poll."""
    token_file: SitePath | None = None
    """The file or systemd credential with a subscriber's API key."""
    hub_height_m: Annotated[Number, Field(ge=1, le=300)] | None = None
    """Scale the wind speed to this height. Default: that at 10 m is used as it is."""


class EntsoeSource(WebSource):
    """Day-ahead prices from ENTSO-E's Transparency Platform, as the series `market_price`."""

    kind: Literal["entsoe"]
    zone: str
    """The bidding zone's EIC code, such as `10Y1001A1001A788` for southern Italy."""
    token_file: SitePath
    """The file or systemd credential with the security token."""
    url: str = "https://web-api.tp.entsoe.eu/api"
    """The API's address."""
    every: PositiveDuration = timedelta(minutes=15)
    """How often to poll."""
    unit: str | None = Field(None, pattern=r"^[A-Z]{3}/MWh$")
    """Such as `DKK/MWh`, to take the euros for the site's currency. A tariff then converts them."""

    @field_validator("zone")
    @classmethod
    def _is_eic_code(cls, text: str) -> str:
        # A mistyped zone would only ever be answered with "no matching data".
        code = text.strip().upper()
        if not re.fullmatch(r"\d\dY[0-9A-Z-]{13}", code):
            raise ValueError(f"'{text}' is not an EIC code of 16 characters, as 10Y1001A1001A788")
        if sum(_EIC_ALPHABET.index(each) * (16 - at) for at, each in enumerate(code)) % 37:
            raise ValueError(f"'{text}' is mistyped: its check character does not fit")
        return code


class HistoryFile(ReadOptions):
    """Measurements from before the daemon ran."""

    path: SitePath
    """The file."""


class LearnedSource(Settings):
    """Loads, sun and wind, forecast from the daemon's own measurements."""

    kind: Literal["learned"]
    series: tuple[str, ...] = ()
    """Which to forecast. Default: all that the site's devices measure."""
    history: tuple[HistoryFile, ...] = ()
    """Files to learn from where the daemon has no measurement of its own."""


ForecastSource = Annotated[
    PointsSource
    | FileSource
    | FolderSource
    | SampleDaySource
    | OpenMeteoSource
    | EntsoeSource
    | LearnedSource,
    Field(discriminator="kind"),
]


class TypicalDay(Settings):
    """A day that represents a part of the year."""

    name: str = Field(min_length=1)
    """Such as winter."""
    path: SitePath
    """Its forecast."""
    days_per_year: Positive
    """Its weight."""


class ForecastSettings(Settings):
    """Where forecasts come from."""

    sample_day: SitePath | None = None
    """One day's forecast, for `ems plan` without `--forecast`, and for the simulators."""
    sources: tuple[ForecastSource, ...] = ()
    """What the daemon reads. Where several have a value, the last one counts: see
    [sources](sources.md)."""
    typical_days: tuple[TypicalDay, ...] = ()
    """The days that `ems compare` and `ems tradeoff` weight to a year."""
