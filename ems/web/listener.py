"""The listening socket, its URL and its TLS context."""

from __future__ import annotations

import errno
import os
import socket
import ssl
from ipaddress import ip_address
from pathlib import Path

from ems.errors import EmsError
from ems.site.web import WebSettings

DEFAULT_PORT = 8470


def listen(settings: WebSettings) -> socket.socket:
    """Open the listening socket. Raises EmsError."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    ports = [DEFAULT_PORT, 0] if settings.port is None else [settings.port]
    while True:
        port = ports.pop(0)
        try:
            return socket.create_server((settings.host, port), family=family)
        except OSError as error:
            is_taken = error.errno == errno.EADDRINUSE
            if not (is_taken and ports):
                cause = "another program has it" if is_taken else os.strerror(error.errno or 0)
                raise EmsError(f"port {port} of {settings.host} cannot be used: {cause}") from None


def url_of(listening: socket.socket, settings: WebSettings) -> str:
    host, port = listening.getsockname()[:2]
    address = ip_address(host)
    if settings.host_names and not address.is_loopback:
        host = settings.host_names[0]
    elif address.is_unspecified:
        host = socket.gethostname().lower()
    elif address.version == 6:
        host = f"[{host}]"
    return f"{'https' if settings.certificate else 'http'}://{host}:{port}"


def tls_context(settings: WebSettings) -> ssl.SSLContext | None:
    """The TLS context, or None without a certificate. Raises EmsError."""
    if not (settings.certificate and settings.key_file):
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    files = f"{settings.certificate} and {settings.key_file}"
    try:
        # Without a password, OpenSSL would wait for one on the terminal.
        context.load_cert_chain(
            _or_credential(settings.certificate), _or_credential(settings.key_file), password=""
        )
    except ssl.SSLError:
        raise EmsError(
            f"{files} must be a PEM certificate and its own key, without a pass phrase"
        ) from None
    except OSError as error:
        raise EmsError(f"{files} cannot both be read: {error.strerror}") from None
    return context


def _or_credential(path: Path) -> Path:
    """The path, or if it cannot be read, the systemd credential of its name."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(credentials, path.name) if credentials and not os.access(path, os.R_OK) else path
