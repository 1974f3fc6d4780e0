"""Results and checkpoints on disk, so that a backtest that was stopped can carry on."""

from __future__ import annotations

import hashlib
import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

import ems
import simulators
from ems.studies.backtest.replay_data import History

_KEPT_S = 30 * 86400
_LIBRARIES = ("numpy", "pandas", "highspy", "casadi")
_WITHOUT_EFFECT = {"cli", "web", "scada", "field", "report"}


def default_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(base, "microgrid-ems", "backtest")


@dataclass(frozen=True)
class Shelf:
    """The files of one task. They hold plain JSON, so nothing in them is ever run."""

    folder: Path
    prefix: str

    def read(self, name: str) -> bytes:
        """Raises OSError."""
        return (self.folder / f"{self.prefix}.{name}").read_bytes()

    def write(self, name: str, content: bytes) -> None:
        """Raises OSError."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        unfinished = self.folder / f"{self.prefix}.{os.getpid()}"
        unfinished.write_bytes(content)
        unfinished.replace(self.folder / f"{self.prefix}.{name}")

    def result(self) -> dict[str, Any] | None:
        try:
            result = json.loads(self.read("json"))
        except (OSError, ValueError):
            return None
        return result if isinstance(result, dict) else None

    def finish(self, result: dict[str, Any]) -> None:
        """The result takes the place of the checkpoints. Raises OSError."""
        self.write("json", json.dumps(result).encode())
        for path in self.checkpoints():
            path.unlink(missing_ok=True)

    def checkpoints(self) -> list[Path]:
        return list(self.folder.glob(f"{self.prefix}.*.gz"))


class Cache:
    """A file is named after all that it depends on, so a stale one is never found."""

    def __init__(self, folder: Path, history: History) -> None:
        with suppress(OSError):
            for path in folder.glob("result-*"):
                if path.stat().st_mtime < time.time() - _KEPT_S:
                    path.unlink()
        facts = _code_digest(), history.start, history.end, history.site.model_dump_json()
        digest = hashlib.sha256(str(facts).encode())
        for table in (history.table, history.fine, history.archived):
            digest.update(str(None if table is None else list(table.columns)).encode())
            if table is not None:
                digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
        self._folder, self._digest = folder, digest.hexdigest()

    def shelf(self, task: str) -> Shelf:
        return Shelf(self._folder, f"result-{self._digest}-{task}")


@cache
def _code_digest() -> str:
    digest = hashlib.sha256(" ".join(map(version, _LIBRARIES)).encode())
    for package in (ems, simulators):
        root = Path(package.__path__[0])
        for path in sorted(root.rglob("*.py")):
            if _WITHOUT_EFFECT.isdisjoint(path.relative_to(root).parts):
                digest.update(path.read_bytes())
    return digest.hexdigest()
