"""The OPC UA server, in a process of its own.

Its seconds of start-up, its garbage collection and whatever clients send must not delay control.
It takes pickles from the daemon on standard input and ends when that closes. It answers only in
JSON lines, as it faces the network.
"""

from __future__ import annotations

import asyncio
import json
import logging
import os
import pickle
import socket
import sys
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes

from ems.scada.access import GuardedServer, Logins
from ems.scada.address_space import NAMESPACE, ROOT, AddressSpace
from ems.scada.config import ServerConfig

_NAME = "microgrid-ems"
_STALE_AFTER_S = 10
_MAX_MESSAGE_BYTES = 4 * 2**20
_ENCRYPTED = [
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
]


class Publisher:
    _address_space: AddressSpace

    def __init__(self, config: ServerConfig) -> None:
        self._config = config
        self._server = Server(GuardedServer(Logins(config, _refused_login), self._call))
        self._is_replanning = False

    async def run(self) -> None:
        await self._configure()
        self._address_space = AddressSpace(
            self._server, await self._server.register_namespace(NAMESPACE)
        )
        await self._address_space.build()
        await self._publish_replan(is_running=False, outcome="")
        await self._handle_message()  # so that the first client finds every node
        await self._server.start()
        assert self._server.bserver
        _emit(event="listening", port=self._server.bserver.port)
        while True:
            await self._handle_message()

    async def _configure(self) -> None:
        server, config = self._server, self._config
        server.name = server.manufacturer_name = _NAME
        server.product_uri, server.application_type = f"urn:{_NAME}", ua.ApplicationType.Server
        await server.init()
        built = datetime.now(UTC)
        await server.set_build_info(server.product_uri, _NAME, _NAME, version(_NAME), "", built)
        uri = config.application_uri or f"urn:{socket.gethostname()}:{_NAME}"
        await server.set_application_uri(uri)
        server.set_endpoint(config.endpoint)
        server.socket_address = config.address
        server.limits.max_message_size = _MAX_MESSAGE_BYTES
        server.limits.max_chunk_count = _MAX_MESSAGE_BYTES // 8192  # the smallest chunk allowed
        policies = [ua.SecurityPolicyType.NoSecurity] if config.allows_anonymous else []
        tokens: list[type] = [ua.AnonymousIdentityToken] if config.allows_anonymous else []
        if config.certificate_der and config.key_pem:
            await server.load_certificate(config.certificate_der, "der")
            await server.load_private_key(config.key_pem, format="pem")
            policies += _ENCRYPTED
        if config.passwords:
            tokens.append(ua.UserNameIdentityToken)
        server.set_security_policy(policies)
        server.set_identity_tokens(tokens)

    async def _handle_message(self) -> None:
        arriving = asyncio.create_task(asyncio.to_thread(_receive))
        if not (await asyncio.wait([arriving], timeout=_STALE_AFTER_S))[0]:
            await self._address_space.mark_stale(is_stale=True)
        kind, content = await arriving
        if kind == "replanned":
            await self._publish_replan(is_running=False, outcome=content)
        else:
            await self._address_space.update(content)
        await self._address_space.mark_stale(is_stale=False)
        _emit(event="taken")

    async def _call(self, request: ua.CallMethodRequest, user: str | None) -> int:
        """Start a replan and return at once, since a solve outlasts clients' timeouts."""
        if (request.ObjectId, request.MethodId) != (
            self._address_space.node_id(ROOT),
            self._address_space.replan,
        ):
            return StatusCodes.BadMethodInvalid
        if user not in self._config.operators:
            cause = "needs the operator role" if user else "needs a login"
            _emit(event="refused", action="replan", user=user or "anonymous", cause=cause)
            return StatusCodes.BadUserAccessDenied
        if request.InputArguments:
            return StatusCodes.BadTooManyArguments
        if self._is_replanning:
            return StatusCodes.BadInvalidState
        await self._publish_replan(is_running=True, outcome="")
        _emit(event="replan", user=user)
        return StatusCodes.Good

    async def _publish_replan(self, *, is_running: bool, outcome: str) -> None:
        self._is_replanning = is_running
        await self._address_space.update(
            {
                "LastReplan.Running": ("Boolean", is_running),
                "LastReplan.Outcome": ("String", outcome),
            }
        )


def _receive() -> Any:
    try:
        return pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):  # the daemon is gone, and the next needs the port
        os._exit(0)


def _emit(**message: object) -> None:
    print(json.dumps(message), flush=True)


def _refused_login(user: str, cause: str) -> None:
    _emit(event="refused", action="login", user=user, cause=cause)


async def _main() -> None:
    try:
        await Publisher(_receive()).run()
    except Exception as error:
        _emit(event="failed", cause=repr(error)[:500])
    os._exit(1)  # a thread may still be waiting for input


if __name__ == "__main__":
    logging.disable()  # asyncua would log every client's error
    asyncio.run(_main())
