"""Opening an OPC UA session. A secure connection never falls back to an insecure one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import x509_from_der
from asyncua.ua.uaerrors import (
    BadSecurityModeRejected,
    BadSecurityPolicyRejected,
    UaError,
    UaStatusCodeError,
)
from cryptography import x509

from ems.field.driver import Unreachable, cannot_connect
from ems.field.opcua.certificates import APPLICATION, read_certificate, read_identity, thumbprint
from ems.field.opcua.values import describe_status
from ems.site.connections import Connection, Security
from ems.site.secrets import read_secret

_SESSION_TIMEOUT_MS = 30_000  # a cut link leaves its session behind, and small servers have few
_MIN_WATCHDOG_S = 5.0  # asyncua ends the session after a stall of this length
_ENCRYPTED = ua.MessageSecurityMode.SignAndEncrypt
_STRONGEST_FIRST: dict[str, Any] = {
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
}
_INSECURE = (BadSecurityModeRejected, BadSecurityPolicyRejected)
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


class Credentials:
    """The content of a connection's security files. Raises InputError."""

    def __init__(self, security: Security) -> None:
        self._security = security
        self._pinned = read_certificate(security.server_certificate)
        self._identity = read_identity(security.certificate, security.key_file)
        self._password = read_secret(security.password_file) if security.password_file else None

    async def connect(self, client: Client, offers: Sequence[ua.EndpointDescription]) -> None:
        """The offers are unsigned, so they only select a secure policy and explain a failure."""
        identity, user = self._identity, self._security.user
        policy = _STRONGEST_FIRST[self._choose(offers)]
        client.security_policy = policy(
            self._pinned, identity.certificate, identity.key, _ENCRYPTED
        )
        client.uaclient.set_security(client.security_policy)
        client.application_uri = identity.application_uri
        if user and self._password:
            client.set_user(user)
            client.set_password(self._password.get_secret_value())
        try:
            await client.connect()
        # asyncua fails an assertion where a server answers the handshake with a fault.
        except (UaError, ConnectionError, TimeoutError, AssertionError) as error:
            raise Unreachable(f"cannot connect: {self._explain(error)}") from None

    def _choose(self, offers: Sequence[ua.EndpointDescription]) -> str:
        encrypted = {
            str(offer.SecurityPolicyUri).rpartition("#")[2]: offer
            for offer in offers
            if offer.SecurityMode == _ENCRYPTED
        }
        wanted = [self._security.policy] if self._security.policy else list(_STRONGEST_FIRST)
        shown = {name: _certificate_of(encrypted[name]) for name in wanted if name in encrypted}
        if not shown:
            only = f", only with {', '.join(encrypted)}" if encrypted else ""
            cause = f"the server does not offer sign-and-encrypt with {' or '.join(wanted)}{only}"
            raise Unreachable(f"cannot connect: {cause}")
        for name, certificate in shown.items():
            if certificate is None or certificate == self._pinned:
                return name
        assert certificate
        raise Unreachable(
            f"cannot connect: the server's certificate (SHA-1 {thumbprint(certificate)}) is not "
            f"the pinned one, {self._security.server_certificate.name}"
        )

    def _explain(self, error: Exception) -> str:
        ours = f"this client's certificate (SHA-1 {thumbprint(self._identity.certificate)})"
        if not isinstance(error, UaError):  # many servers just close on an untrusted client
            return f"the secure handshake failed: does the server trust {ours}?"
        code = type(error).__name__
        if self._security.user and code in _LOGIN_REFUSALS:
            return f"the server refuses the login of '{self._security.user}' ({code})"
        if code.startswith(("BadCertificate", "BadSecurity")):
            return f"the server does not accept {ours} ({code})"
        return describe_error(error)


def new_client(connection: Connection) -> Client:
    """One for each attempt: a client that has lost its link can hang for ever."""
    url = urlsplit(connection.endpoint)
    if url.port is None:
        url = url._replace(netloc=f"{url.netloc.rstrip(':')}:{connection.port}")
    timeout_s = connection.timeout.total_seconds()
    client = Client(url.geturl(), timeout_s, max(_MIN_WATCHDOG_S, timeout_s))
    client.name = client.description = APPLICATION
    client.session_timeout = _SESSION_TIMEOUT_MS
    return client


async def discover(connection: Connection) -> list[ua.EndpointDescription]:
    """What the server offers. Every server tells that without security. Raises Unreachable."""
    with while_connecting(connection):
        return await new_client(connection).connect_and_get_server_endpoints()


async def fetch_certificate(connection: Connection) -> x509.Certificate:
    """Unverified: someone has to compare its fingerprint. Raises Unreachable."""
    offers = sorted(await discover(connection), key=lambda offer: offer.SecurityMode != _ENCRYPTED)
    for certificate in filter(None, map(_certificate_of, offers)):
        return certificate
    raise Unreachable("the server has no certificate: turn its security on")


@contextmanager
def while_connecting(connection: Connection) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Unreachable(cannot_connect(connection, error)) from None
    except UaError as error:
        raise Unreachable(f"cannot connect: {describe_error(error)}") from None


def describe_error(error: UaError) -> str:
    if isinstance(error, _INSECURE) or str(error).startswith("No matching endpoints"):
        return "the server has no endpoint without security"
    if isinstance(error, UaStatusCodeError):
        return describe_status(ua.StatusCode(error.code))
    return str(error)


def _certificate_of(offer: ua.EndpointDescription) -> x509.Certificate | None:
    try:
        certificate: x509.Certificate | None = x509_from_der(offer.ServerCertificate)  # type: ignore[no-untyped-call]
    except ValueError:
        return None
    return certificate
