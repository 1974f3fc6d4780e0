"""Opens the HTTP server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ems.service.daemon import Daemon


@asynccontextmanager
async def serving_http(daemon: Daemon) -> AsyncIterator[None]:
    yield
