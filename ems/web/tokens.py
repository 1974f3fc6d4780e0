"""The viewer's and the operator's token: files in the state directory. Keep its imports light."""

from __future__ import annotations

import hmac
import os
import re
import secrets
from pathlib import Path
from typing import Literal, get_args

from ems.errors import EmsError

Role = Literal["viewer", "operator"]
ROLES: tuple[Role, ...] = get_args(Role)

_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{20,200}")
_OWNER_ONLY = 0o600


def token_path(state_dir: Path, role: Role) -> Path:
    return state_dir / f"{role}.token"


def read_token(state_dir: Path, role: Role) -> str:
    path = token_path(state_dir, role)
    try:
        token = path.read_text("utf-8-sig", "replace").strip()
    except PermissionError:
        raise EmsError(f"{path} is for the daemon's user alone: run this as that user") from None
    except OSError as error:
        raise EmsError(f"{path} cannot be read: {error.strerror}") from None
    if not _TOKEN.fullmatch(token):
        raise EmsError(
            f"{path} must hold 20 to 200 letters and digits: delete it to have a new token made"
        )
    return token


def sign_in_link(url: str, state_dir: Path, role: Role) -> str:
    """The console's URL with the token in its fragment, which browsers never send or log."""
    return f"{url}/#token={read_token(state_dir, role)}"


class Tokens:
    def __init__(self, state_dir: Path) -> None:
        """Create any missing token files. Raises EmsError."""
        for role in ROLES:
            _ensure_token_file(token_path(state_dir, role))
        self._tokens = {role: read_token(state_dir, role).encode() for role in ROLES}
        if len(set(self._tokens.values())) < len(ROLES):
            raise EmsError(f"both tokens in {state_dir} are the same: delete one of them")

    def role_of(self, token: str) -> Role | None:
        given = token.encode(errors="replace")
        matches = [role for role, own in self._tokens.items() if hmac.compare_digest(own, given)]
        return matches[0] if matches else None


def _ensure_token_file(path: Path) -> None:
    try:
        if not path.exists():
            # Written atomically, in case the process is killed.
            temporary = path.with_suffix(".new")
            temporary.unlink(missing_ok=True)
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            with os.fdopen(os.open(temporary, flags, _OWNER_ONLY), "w") as file:
                file.write(secrets.token_urlsafe(32) + "\n")
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        elif path.stat().st_mode & 0o077:
            path.chmod(_OWNER_ONLY)
    except OSError as error:
        raise EmsError(f"{path} cannot be written: {error.strerror}") from None
