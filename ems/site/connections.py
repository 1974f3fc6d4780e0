"""The Modbus-TCP and OPC UA servers that the points are on."""

from __future__ import annotations

from datetime import timedelta
from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from ems.settings import Duration, PositiveDuration, Settings

Protocol = Literal["modbus", "opcua"]
_SCHEMES: dict[str, tuple[Protocol, int]] = {"modbus": ("modbus", 502), "opc.tcp": ("opcua", 4840)}


class Connection(Settings):
    """One server. The point list refers to it by its name."""

    endpoint: str
    """`modbus://HOST:PORT` or `opc.tcp://HOST:PORT/PATH`."""
    timeout: PositiveDuration = timedelta(seconds=2)
    """Longest wait for a connection or a reply."""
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

    @field_validator("endpoint")
    @classmethod
    def _check_endpoint(cls, endpoint: str) -> str:
        parts = urlsplit(endpoint.strip())
        if parts.username or parts.password:
            raise ValueError("must not hold a user name or password")
        if parts.scheme not in _SCHEMES or not parts.hostname:
            raise ValueError(f"'{endpoint}' must be modbus://HOST:PORT or opc.tcp://HOST:PORT")
        try:
            _ = parts.port
        except ValueError:
            raise ValueError(f"the port of '{endpoint}' must be a number up to 65535") from None
        return endpoint.strip()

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
