"""The configuration of the server's process, secrets included. It is sent through a pipe."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ems.site.scada import OpcUaServerSettings


@dataclass(frozen=True)
class ServerConfig:
    endpoint: str
    address: tuple[str, int]
    allows_anonymous: bool
    operators: frozenset[str] = frozenset()
    passwords: dict[str, str] = field(default_factory=dict, repr=False)
    application_uri: str | None = None
    certificate_der: bytes | None = field(default=None, repr=False)
    key_pem: bytes | None = field(default=None, repr=False)

    @staticmethod
    def of(settings: OpcUaServerSettings) -> ServerConfig:
        """Reads the files that the settings name. Raises InputError."""
        # Imported here to keep the server's process small.
        from ems.field.opcua.certificates import read_identity
        from ems.site.secrets import read_secret

        if not settings.certificate or not settings.key_file:
            return ServerConfig(settings.endpoint, settings.address, settings.is_loopback)
        identity, users = read_identity(settings.certificate, settings.key_file), settings.users
        return ServerConfig(
            settings.endpoint,
            settings.address,
            settings.is_loopback,
            frozenset(name for name, user in users.items() if user.role == "operator"),
            {name: read_secret(users[name].password_file).get_secret_value() for name in users},
            identity.application_uri,
            identity.certificate_der,
            identity.key_pem,
        )
