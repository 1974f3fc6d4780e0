"""Loopback servers that answer as the published APIs of Open-Meteo and ENTSO-E do."""

import asyncio
import json
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

from tests.data.samples import acknowledgement, auction, entsoe_xml
from tests.field.servers import Listener

TOKEN = "0f3a-secret+token/77c1"
SOUTH_ITALY = "10Y1001A1001A788"
MARKET_ZONE = ZoneInfo("Europe/Brussels")
DAY, HOUR = timedelta(days=1), timedelta(hours=1)


def reply(status, body="", **headers):
    body = body if isinstance(body, bytes) else body.encode()
    fields = {"Content_Length": len(body)} | headers
    lines = "".join(f"{key.replace('_', '-')}: {value}\r\n" for key, value in fields.items())
    return f"HTTP/1.1 {status} X\r\n{lines}\r\n".encode() + body


class StandIn(Listener):
    """`trouble` replaces the answer: bytes, or a coroutine function that is given the socket."""

    def __init__(self, now):
        super().__init__()
        self.now, self.queries, self.trouble = now, [], None

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/api"

    async def serve(self, reader, writer):
        target = (await reader.readuntil(b"\r\n\r\n")).split()[1].decode()
        self.queries.append(query := dict(parse_qsl(urlsplit(target).query)))
        if callable(self.trouble):
            await self.trouble(writer)
        else:
            writer.write(self.trouble or self.answer(query))
        await writer.drain()


class OpenMeteo(StandIn):
    """Radiation is the mean of the hour before its time. Wind is in km/h unless asked otherwise."""

    sun_w_m2 = 600

    def answer(self, query):
        first = self.now().replace(hour=0, minute=0, second=0) - int(query["past_days"]) * DAY
        days = int(query["past_days"]) + int(query["forecast_days"])
        times = [first + hour * HOUR for hour in range(24 * days)]
        wind_unit, factor = ("m/s", 1) if query.get("wind_speed_unit") == "ms" else ("km/h", 3.6)
        known = {
            "shortwave_radiation": ("W/m²", [self.sun_w_m2 * (6 < t.hour <= 16) for t in times]),
            "temperature_2m": ("°C", [20.5] * len(times)),
            "wind_speed_10m": (wind_unit, [5 * factor] * len(times)),
            "wind_speed_80m": (wind_unit, [8 * factor] * len(times)),
        }
        names = query["hourly"].split(",")
        if query["timezone"] != "GMT" or not set(names) <= set(known):
            return reply(400, json.dumps({"error": True, "reason": "invalid String value"}))
        body = {
            "latitude": float(query["latitude"]),
            "longitude": float(query["longitude"]),
            "utc_offset_seconds": 0,
            "timezone": "GMT",
            "hourly_units": {"time": "iso8601"} | {name: known[name][0] for name in names},
            "hourly": {"time": [f"{t:%Y-%m-%dT%H:%M}" for t in times]}
            | {name: known[name][1] for name in names},
        }
        return reply(200, json.dumps(body, ensure_ascii=False))


class Entsoe(StandIn):
    """Whole market days in quarter hours, without repeated prices. Tomorrow's come at 13:00.

    A MWh costs ten times the day of the month, and 100 more from the 49th quarter hour on.
    """

    def answer(self, query):
        if query.get("securityToken") != TOKEN:
            return reply(401, "<html><body>Unauthorized. Missing or invalid security token</body>")
        start, end = (
            datetime.strptime(query[key] + "Z", "%Y%m%d%H%M%z")
            for key in ("periodStart", "periodEnd")
        )
        is_known = query["documentType"] == "A44"
        is_known &= query["in_Domain"] == query["out_Domain"] == SOUTH_ITALY
        day, days = start.astimezone(MARKET_ZONE).replace(hour=0, minute=0), []
        while is_known and day < end and day - 11 * HOUR <= self.now():
            edges = (f"{each.astimezone(UTC):%Y-%m-%dT%H:%M}" for each in (day, day + DAY))
            prices = {1: 10 * day.day, 49: 10 * day.day + 100}
            days.append(auction(*edges, 15, prices, zone=SOUTH_ITALY))
            day += DAY
        none = acknowledgement("No matching data found for Data item ENERGY_PRICES [12.1.D]")
        return reply(200, entsoe_xml(*days) if days else none)


async def silence(writer):
    await asyncio.Event().wait()


async def trickle(writer):
    writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
    while True:
        writer.write(b" ")
        await writer.drain()
        await asyncio.sleep(0.01)


async def flood(writer):
    writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
    while True:
        writer.write(b" " * 500_000)
        await writer.drain()
        await asyncio.sleep(0)


async def hang_up(writer):
    writer.write(reply(200, "<Publication_", Content_Length=9000))
