"""Settings of the daemon's own OPC UA server."""

from __future__ import annotations

import ipaddress
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ems.settings import SettingError, Settings, SitePath
from ems.site.connections import Connection, check_opcua_endpoint


class OpcUaUser(Settings):
    """Someone who may log in to the daemon's OPC UA server."""

    password_file: SitePath
    """A file that holds only the password."""
    role: Literal["viewer", "operator"] = "viewer"
    """An operator may also call Replan."""


class OpcUaServerSettings(Settings):
    """The daemon as an [OPC UA server](opcua-server.md). Without this table there is none."""

    endpoint: str = "opc.tcp://127.0.0.1:4840"
    """Where to listen. Off loopback, even reading needs sign-and-encrypt and a login."""
    certificate: SitePath | None = None
    """The server's certificate, from `ems certificate`. Logins need it."""
    key_file: SitePath | None = None
    """Its private key."""
    users: dict[str, OpcUaUser] = Field(default_factory=dict)

    @field_validator("endpoint")
    @classmethod
    def _is_an_endpoint(cls, endpoint: str) -> str:
        return check_opcua_endpoint(endpoint)

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if self.certificate and not self.key_file:
            raise SettingError("certificate", "needs a key_file")
        if self.key_file and not self.certificate:
            raise SettingError("key_file", "needs a certificate")
        if not self.is_loopback and not self.users:
            cause = "is not on loopback, so it needs [opcua_server.users] and a certificate"
            raise SettingError("endpoint", cause)
        if self.users and not self.certificate:
            cause = "a password must not travel in clear: give a certificate and a key_file"
            raise SettingError("users", f"{cause}, as made by `ems certificate`")
        return self

    @property
    def address(self) -> tuple[str, int]:
        server = Connection(endpoint=self.endpoint)
        return "127.0.0.1" if server.host == "localhost" else server.host, server.port

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.address[0]).is_loopback
        except ValueError:
            return False
