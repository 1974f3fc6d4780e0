"""`ems certificate`: the files that OPC UA security needs."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ems.cli.common import JsonOption, print_json
from ems.errors import EmsError, InputError, Problem

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

_PUBLIC, _PRIVATE = 0o644, 0o600


def certificate(
    path: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE.der]", help="Where to write it. A new key goes beside it, as FILE.key."
        ),
    ] = None,
    server: Annotated[
        str | None,
        typer.Option(
            metavar="opc.tcp://HOST:PORT",
            help="Show this server's certificate, and save it to pin.",
        ),
    ] = None,
    hosts: Annotated[
        list[str] | None,
        typer.Option("--host", metavar="NAME", help="A further name or address of this computer."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Make this computer's OPC UA certificate and key, or fetch a server's certificate."""
    from cryptography.hazmat.primitives.serialization import Encoding

    from ems.field.opcua.certificates import describe

    if path and path.suffix.lower() not in (".der", ".pem", ".crt", ".cer"):
        raise InputError(Problem("must end in .der or .pem, as in pki/ems.der", path))
    if server and hosts:
        raise InputError("--host is for a new certificate, so it does not go with --server")
    files: dict[Path, tuple[bytes, int]] = {}
    if server:
        subject = _fetch(server)
    elif path:
        subject, key_pem = _make(hosts or [])
        files[path.with_suffix(".key")] = key_pem, _PRIVATE
    else:
        raise InputError("name the file to make, as in pki/ems.der, or give --server")
    if path:
        encoding = Encoding.PEM if path.suffix.lower() == ".pem" else Encoding.DER
        files = {path: (subject.public_bytes(encoding), _PUBLIC), **files}
    _write_new(files)

    facts = describe(subject)
    if as_json:
        print_json({**facts, "files": list(map(str, files))})
        return
    for name, fact in facts.items():
        print(f"{name.replace('_', ' '):16} {fact or 'none'}")
    print("", *(f"Wrote {each}" for each in files), sep="\n")
    if server:
        print("Before you pin it, compare a fingerprint with the one in the server's own tool.")
    else:
        print("Add the certificate to each server's trusted ones. The key stays on this computer.")


def _make(hosts: list[str]) -> tuple[Certificate, bytes]:
    from ems.field.opcua.certificates import make_identity

    if wrong := [host for host in hosts if not host.isascii() or not host or "/" in host]:
        raise InputError(Problem(f"'{wrong[0]}' is not a host name or an address", place="--host"))
    identity = make_identity(hosts)
    return identity.certificate, identity.key_pem


def _fetch(endpoint: str) -> Certificate:
    import asyncio
    import logging

    from ems.cli.common import parse_option
    from ems.field.driver import Unreachable
    from ems.field.opcua.session import fetch_certificate
    from ems.site.connections import Connection, check_opcua_endpoint

    endpoint = parse_option("--server", check_opcua_endpoint, endpoint)
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
    connection = Connection.model_validate({"endpoint": endpoint, "timeout": "10s"})
    try:
        return asyncio.run(fetch_certificate(connection))
    except Unreachable as error:
        raise EmsError(f"{endpoint}: {error}") from None


def _write_new(files: dict[Path, tuple[bytes, int]]) -> None:
    """Write all the files or none, and overwrite nothing."""
    for path in files:
        if os.path.lexists(path):
            cause = "exists already, so nothing was written: move it away, or choose another name"
            raise InputError(Problem(cause, path))
    written = []
    try:
        for path, (content, mode) in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                written.append(path)
                file.write(content)
    except OSError as error:
        for each in written:
            each.unlink()
        raise InputError(Problem(f"cannot be written: {error.strerror}", path)) from None


COMMANDS = (certificate,)
