"""Readers for the Open-Meteo and ENTSO-E web services."""

from __future__ import annotations

import asyncio
import re
from abc import ABC, abstractmethod
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from urllib.parse import quote_plus

from ems.data.reader import NoDataError, parse_forecast
from ems.devices.interface.planning import Location
from ems.errors import InputError, Problem
from ems.forecast.sources.download import Reply, download
from ems.forecast.sources.reader import Content, ReadPolicy, UnreachableError
from ems.forecast.time_grid import midnight
from ems.site.forecast_sources import EntsoeSource, OpenMeteoSource, WebSource
from ems.site.secrets import read_secret

_BAN = timedelta(minutes=10)  # ENTSO-E's, for too many requests
_WIND_HEIGHTS_M = (10, 80, 120, 180)


def read_token(path: Path) -> str:
    token = read_secret(path).get_secret_value()
    if not re.fullmatch(r"[!-~]{8,}", token):
        cause = "must hold the token alone: at least 8 letters, digits or signs, and no space"
        raise InputError(Problem(cause, path))
    return token


class _Service(ABC):
    origin: str

    def __init__(self, source: WebSource, zone: tzinfo) -> None:
        self._source, self._zone = source, zone
        self.policy = ReadPolicy(
            source.every, timedelta(seconds=10), timedelta(minutes=15), is_remote=True
        )

    @abstractmethod
    def _query(self, now: datetime, token: str) -> dict[str, str]: ...

    async def read(self, now: datetime) -> Content:
        path = self._source.token_file  # read each time, so that a new token needs no restart
        token = await asyncio.to_thread(read_token, path) if path else ""
        try:
            reply = await download(self._source, self._query(now, token), now)
        except UnreachableError as error:
            raise UnreachableError(f"{self.origin}: {error}") from None
        return await asyncio.to_thread(self._parse_reply, reply, token)

    def _parse_reply(self, reply: Reply, token: str) -> Content:
        body = reply.body
        for spelling in (token, quote_plus(token)) if token else ():
            body = body.replace(spelling.encode(), b"***")  # refusals may quote the request
        if reply.status == 200:
            options = self._source.read_options
            return Content((parse_forecast(body, self.origin, self._zone, options),))
        cause = f"{self.origin} answers HTTP {reply.status}"
        if reply.status in (401, 403) and token:
            cause += f", and does not accept the token of {self._source.token_file}"
        elif 300 <= reply.status < 400:
            cause += ", a redirect, which is not followed: fix its url"
        try:
            parse_forecast(body, self.origin, self._zone)
        except InputError as error:
            # ENTSO-E has said "no matching data" both with 200 and with 400.
            if isinstance(error, NoDataError) and reply.status == 400:
                raise
            if reason := error.problems[0].cause.partition("gave no data: ")[2]:
                cause += f": {reason}"
        default_wait = _BAN if reply.status == 429 else timedelta(0)
        raise UnreachableError(
            cause, default_wait if reply.retry_after is None else reply.retry_after
        )


class OpenMeteoReader(_Service):
    origin = "Open-Meteo"

    def __init__(self, source: OpenMeteoSource, zone: tzinfo, location: Location) -> None:
        super().__init__(source, zone)
        self._location, hub_height_m = location, source.hub_height_m or 10
        self._wind_height_m = min(_WIND_HEIGHTS_M, key=lambda each: abs(each - hub_height_m))

    def _query(self, now: datetime, token: str) -> dict[str, str]:
        query = {
            "latitude": f"{self._location.latitude_deg:.4f}",
            "longitude": f"{self._location.longitude_deg:.4f}",
            "hourly": f"shortwave_radiation,temperature_2m,wind_speed_{self._wind_height_m}m",
            "wind_speed_unit": "ms",
            "timezone": "GMT",
            "past_days": "1",
            "forecast_days": "5",
        }
        return query | ({"apikey": token} if token else {})


class EntsoeReader(_Service):
    origin = "ENTSO-E"

    def __init__(self, source: EntsoeSource, zone: tzinfo) -> None:
        super().__init__(source, zone)
        self._bidding_zone = source.zone

    def _query(self, now: datetime, token: str) -> dict[str, str]:
        first, last = (midnight(now, self._zone, days).astimezone(UTC) for days in (-1, 2))
        return {
            "securityToken": token,
            "documentType": "A44",
            "contract_MarketAgreement.type": "A01",
            "in_Domain": self._bidding_zone,
            "out_Domain": self._bidding_zone,
            "periodStart": f"{first:%Y%m%d%H}00",
            "periodEnd": f"{last:%Y%m%d%H}00",
        }
