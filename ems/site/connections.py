"""The Modbus-TCP and OPC UA servers that the points are on."""

from __future__ import annotations

from datetime import timedelta
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from ems.settings import Duration, PositiveDuration, SettingError, Settings, SitePath

Protocol = Literal["modbus", "opcua"]
_SCHEMES: dict[str, tuple[Protocol, int]] = {"modbus": ("modbus", 502), "opc.tcp": ("opcua", 4840)}


class Security(Settings):
    """Sign-and-encrypt and login for OPC UA: see [protocols](protocols.md#security)."""

    server_certificate: SitePath
    """The only certificate that the server may have. `ems certificate --server` fetches it."""
    certificate: SitePath
    """This client's certificate, from `ems certificate`. The server must trust it."""
    key_file: SitePath
    """Its private key."""
    policy: Literal["Aes256_Sha256_RsaPss", "Aes128_Sha256_RsaOaep", "Basic256Sha256"] | None = None
    """By default the first of these that the server offers."""
    user: str | None = Field(None, min_length=1)
    """The user name. By default anonymous."""
    password_file: SitePath | None = None
    """A file that holds only the user's password."""

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if self.user and not self.password_file:
            raise SettingError("user", "needs a password_file")
        if self.password_file and not self.user:
            raise SettingError("password_file", "needs a user")
        return self


class Connection(Settings):
    """One server. The point list refers to it by its name."""

    endpoint: str
    """`modbus://HOST:PORT` or `opc.tcp://HOST:PORT/PATH`."""
    timeout: PositiveDuration = timedelta(seconds=2)
    """The maximum wait for a connection or a reply."""
    unit_id: int = Field(1, ge=0, le=255, strict=True)
    """Modbus unit of the points that name none."""
    pause_after_connect: Duration = timedelta(0)
    """For Modbus devices that ignore the first moments of a connection."""
    reconnect_each_poll: bool = False
    """For Modbus devices that drop an idle connection."""
    max_registers_per_read: int = Field(125, ge=4, le=125, strict=True)
    """For Modbus devices that refuse long reads."""
    single_register_writes: bool = False
    """Write 16-bit Modbus values with function 6, for devices that lack function 16."""
    security: Security | None = None

    @field_validator("endpoint")
    @classmethod
    def _is_an_endpoint(cls, endpoint: str) -> str:
        return _check_endpoint(endpoint, *_SCHEMES)

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if self.security and self.protocol != "opcua":
            raise SettingError("security", "is for OPC UA: Modbus-TCP has none")
        return self

    @property
    def protocol(self) -> Protocol:
        return _SCHEMES[urlsplit(self.endpoint).scheme][0]

    @property
    def host(self) -> str:
        return urlsplit(self.endpoint).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.endpoint)
        return _SCHEMES[parts.scheme][1] if parts.port is None else parts.port


def check_opcua_endpoint(endpoint: str) -> str:
    return _check_endpoint(endpoint, "opc.tcp")


def _check_endpoint(endpoint: str, *schemes: str) -> str:
    if "@" in endpoint:  # wherever it stands: a password may hold a slash
        raise ValueError("must not hold a user name or password")
    parts = urlsplit(endpoint.strip())
    if parts.scheme not in schemes or not parts.hostname:
        forms = " or ".join(f"{scheme}://HOST:PORT" for scheme in schemes)
        raise ValueError(f"'{endpoint}' must be {forms}")
    try:
        _ = parts.port
    except ValueError:
        raise ValueError(f"the port of '{endpoint}' must be a number up to 65535") from None
    return endpoint.strip()
