"""An HTTP request with time and size limits, whose token never appears in a message."""

from __future__ import annotations

import asyncio
import logging
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache

import httpx

from ems.forecast.sources.reader import UnreachableError
from ems.site.forecast_sources import WebSource
from ems.times.durations import format_duration

MAX_BYTES = 4_000_000
_MAX_RETRY_AFTER_S = 86_400
# Nothing is unpacked, so that the limit on size holds for memory too.
_HEADERS = {"User-Agent": "microgrid-ems", "Accept-Encoding": "identity"}


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    retry_after: timedelta | None


async def download(source: WebSource, query: Mapping[str, str], now: datetime) -> Reply:
    """GET the source's URL. Redirects are not followed, as they would leak the token."""
    try:
        client = await asyncio.to_thread(_client, source)
        async with (
            asyncio.timeout(source.timeout.total_seconds()),
            client,
            client.stream("GET", source.url, params=query) as response,
        ):
            if response.headers.get("Content-Encoding", "identity").lower() != "identity":
                raise UnreachableError("the reply is compressed, which was not asked for")
            body = bytearray()
            async for chunk in response.aiter_raw():
                body += chunk
                if len(body) > MAX_BYTES:
                    raise UnreachableError(f"the reply is larger than {MAX_BYTES // 10**6} MB")
            wait = retry_after(response.headers.get("Retry-After", ""), now)
            return Reply(response.status_code, bytes(body), wait)
    except TimeoutError:
        cause = f"no whole reply in {format_duration(source.timeout)}"
    except httpx.ConnectError as error:
        cause = f"cannot connect: {error}"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        cause = f"the request failed: {type(error).__name__}"  # its text may quote the request
    raise UnreachableError(cause)  # out here, so that it is not chained to what holds the request


def retry_after(header: str, now: datetime) -> timedelta | None:
    """Parse a Retry-After header: seconds, or a date."""
    try:
        if header.strip().isdecimal():
            seconds = float(header)
        else:
            moment = parsedate_to_datetime(header)
            seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - now).total_seconds()
    except (ValueError, OverflowError):
        return None
    return timedelta(seconds=min(max(seconds, 0), _MAX_RETRY_AFTER_S))


def _client(source: WebSource) -> httpx.AsyncClient:
    # These log each address with its query, and each reply's headers.
    for name in ("httpx", "httpcore"):
        logging.getLogger(name).setLevel(logging.WARNING)
    return httpx.AsyncClient(
        headers=_HEADERS, timeout=None, verify=_ssl_context(), trust_env=not source.is_loopback
    )


@cache
def _ssl_context() -> ssl.SSLContext:
    return httpx.create_ssl_context()
