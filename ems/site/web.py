"""Settings of the console and the HTTP API."""

from __future__ import annotations

import re
from ipaddress import ip_address
from typing import Self

from pydantic import Field, field_validator, model_validator

from ems.settings import SettingError, Settings, SitePath

_HOST_NAME = re.compile(r"[a-z0-9_]([a-z0-9_.-]*[a-z0-9])?")


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class WebSettings(Settings):
    """The console and the HTTP API: see [the API](api.md#security)."""

    host: str = "127.0.0.1"
    """The IP address to listen on; `0.0.0.0` is all. Off loopback, reading needs a token too."""
    port: int | None = Field(None, ge=0, le=65535, strict=True)
    """By default 8470, or a free one if that is taken. 0 is always a free one."""
    host_names: tuple[str, ...] = ()
    """Other names that browsers reach it by, such as a proxy's. With any, reading needs a token."""
    certificate: SitePath | None = None
    """A PEM file with the server's certificate chain, for TLS."""
    key_file: SitePath | None = None
    """The PEM file with its key, without a pass phrase."""
    allow_unencrypted: bool = False
    """Serve off loopback without TLS, so that anyone on the network can read the tokens."""

    @property
    def is_local(self) -> bool:
        """Whether only this computer's own users can reach it."""
        return is_loopback(self.host) and not self.host_names

    @field_validator("host")
    @classmethod
    def _is_an_address(cls, host: str) -> str:
        host = host.strip().lower()
        try:
            return str(ip_address("127.0.0.1" if host == "localhost" else host.strip("[]")))
        except ValueError:
            raise ValueError(
                f"'{host}' must be an IP address such as 127.0.0.1 or 0.0.0.0, without a port; "
                "names go in host_names"
            ) from None

    @field_validator("host_names")
    @classmethod
    def _are_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        names = tuple(name.strip().lower() for name in names)
        for name in names:
            if not _HOST_NAME.fullmatch(name):
                raise ValueError(f"'{name}' must be like ems.example.org, without scheme or port")
        return names

    @model_validator(mode="after")
    def _check_encryption(self) -> Self:
        if self.certificate and not self.key_file:
            raise SettingError("certificate", "needs a key_file")
        if self.key_file and not self.certificate:
            raise SettingError("key_file", "needs a certificate")
        if not (is_loopback(self.host) or self.certificate or self.allow_unencrypted):
            raise SettingError(
                "host",
                "other computers can reach this address: give a certificate and key_file for "
                "TLS, or set allow_unencrypted = true",
            )
        return self
