"""Reads passwords, tokens and keys. A site holds only their paths, as it is stored with plans."""

from __future__ import annotations

import os
from pathlib import Path

from pydantic import SecretBytes, SecretStr

from ems.errors import InputError, Problem

_MAX_BYTES = 65_536


def read_secret(path: Path) -> SecretStr:
    """A file's one line. Raises InputError, which never quotes the file's content."""
    content = read_secret_bytes(path).get_secret_value()
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = None
    if text is None:  # raised out here, since the decoder's error holds the content
        raise InputError(Problem("is not UTF-8 text", path))
    lines = text.strip().splitlines()
    if len(lines) != 1:
        found = f"has {len(lines)} lines" if lines else "is empty"
        raise InputError(Problem(f"{found}: it must hold the secret alone, on one line", path))
    return SecretStr(lines[0])


def read_secret_bytes(path: Path) -> SecretBytes:
    """The file's content, or else that of the systemd credential with the file's name."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    causes = []
    for candidate in (path, Path(credentials, path.name)) if credentials else (path,):
        try:
            with candidate.open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
        except OSError as error:
            causes.append(str(error.strerror).lower())
            continue
        if len(content) > _MAX_BYTES:
            raise InputError(Problem("is too large to be a password, a token or a key", path))
        return SecretBytes(content)
    also = f", and the service has no credential '{path.name}'" if credentials else ""
    raise InputError(Problem(f"cannot be read: {causes[0]}{also}", path))
