"""Opens the OPC UA server, if the site has one."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ems.service.daemon import Daemon


@asynccontextmanager
async def serving_opcua(daemon: Daemon) -> AsyncIterator[None]:
    yield
