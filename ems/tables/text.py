"""A file's text."""

from __future__ import annotations

from pathlib import Path

from ems.errors import InputError, Problem


def read_text(path: Path, most_bytes: int) -> str:
    """The decoded text, with \\n for every line end."""
    try:
        if path.stat().st_size > most_bytes:
            raise InputError(Problem(f"is larger than the limit of {most_bytes:,} bytes", path))
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(Problem(f"cannot be read: {error}", path)) from None
