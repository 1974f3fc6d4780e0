"""The OPC UA driver. It polls, because a dead subscription looks like values that do not change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from asyncua.client.ua_client import UaClientState
from asyncua.ua.uaerrors import UaError

from ems.field.driver import (
    CLOSED_BY_DEVICE,
    ReadResult,
    Unreachable,
    no_reply,
)
from ems.field.opcua.services import SessionServices
from ems.field.opcua.session import (
    Credentials,
    describe_error,
    discover,
    new_client,
    while_connecting,
)
from ems.site.connections import Connection
from ems.site.points import Point


class OpcUaDriver:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._credentials = Credentials(connection.security) if connection.security else None
        self._session: SessionServices | None = None
        self._known_types: dict[str, str] = {}
        """The last session's, for judging its readings after it has closed."""

    @property
    def connected(self) -> bool:
        return self._session is not None and self._session.client.state is UaClientState.CONNECTED

    @property
    def has_lost_session(self) -> bool:
        return self._session is not None and not self.connected

    async def connect(self) -> None:
        session = self._session = SessionServices(new_client(self._connection))
        self._known_types = session.types
        with while_connecting(self._connection):
            if self._credentials:
                await self._credentials.connect(session.client, await discover(self._connection))
            else:
                await session.client.connect()
            await session.read_limits()

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()

    async def read(self, points: Sequence[Point]) -> dict[str, ReadResult]:
        with self._in_session() as session:
            return await session.read(points)

    def known_type(self, point: Point) -> str | None:
        return self._known_types.get(point.name)

    async def type_to_write(self, point: Point) -> str:
        with self._in_session() as session:
            return await session.type_to_write(point)

    async def write(self, point: Point, raw: float) -> None:
        with self._in_session() as session:
            await session.write(point, raw)

    @contextmanager
    def _in_session(self) -> Iterator[SessionServices]:
        assert self._session
        try:
            yield self._session
        except TimeoutError:
            raise Unreachable(no_reply(self._connection)) from None
        except OSError:
            raise Unreachable(CLOSED_BY_DEVICE) from None
        except UaError as error:
            raise Unreachable(describe_error(error)) from None
