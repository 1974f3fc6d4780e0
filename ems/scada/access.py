"""Authentication and authorisation for the OPC UA server.

asyncua alone would let anyone call any method, take over a session by its serial number, and log in
over a channel without security even where it offers none.
"""

from __future__ import annotations

import hmac
from collections.abc import Awaitable, Callable
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.user_managers import UserManager
from asyncua.ua.status_codes import StatusCodes

from ems.scada.config import ServerConfig

MAX_CONNECTIONS = 50

Call = Callable[[ua.CallMethodRequest, str | None], Awaitable[int]]
"""Handles a method call, given the request and the user's name if any. Returns a status code."""


class Logins(UserManager):
    def __init__(self, config: ServerConfig, on_refusal: Callable[[str, str], None]) -> None:
        self._config, self._on_refusal = config, on_refusal

    def get_user(
        self,
        iserver: InternalServer,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        """Authenticate a login. No one is an administrator, so no one can write or change nodes."""
        if not username:
            return User(UserRole.User) if self._config.allows_anonymous else None
        expected = self._config.passwords.get(username)
        is_right = hmac.compare_digest((password or "").encode(), (expected or "").encode())
        if expected is None:
            self._on_refusal("unknown", "no such user")  # the name may be a mistyped password
        elif not certificate:  # the client's own, which only a secure channel brings
            self._on_refusal(username, "a login needs sign-and-encrypt")
        elif not is_right:
            self._on_refusal(username, "wrong password")
        else:
            return User(UserRole.User, username)
        return None


class GuardedServer(InternalServer):
    def __init__(self, logins: Logins, call: Call) -> None:
        self.call = call
        super().__init__(logins)
        self.max_connections = MAX_CONNECTIONS
        self.max_session_timeout_ms = 120_000

    def create_session(
        self, name: str, user: User | None = None, external: bool = False
    ) -> InternalSession:
        return _Session(
            self, self.aspace, self.subscription_service, name, user or User(), external
        )

    def lookup_external_session(self, auth_token: ua.NodeId) -> None:
        """Never resume a session: a client that lost its connection opens a new one."""

    def register_server(self, *_: object, **__: object) -> None:
        raise ServiceError(StatusCodes.BadServiceUnsupported)


class _Session(InternalSession):
    iserver: GuardedServer

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        codes = [await self.iserver.call(request, self.user.name) for request in params]
        return [ua.CallMethodResult(ua.StatusCode(ua.UInt32(code))) for code in codes]
