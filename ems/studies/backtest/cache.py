"""Finished tasks on disk, so that a backtest that was stopped can carry on."""

from __future__ import annotations

import hashlib
import json
import os
import time
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

import ems
import simulators
from ems.studies.backtest.tasks import Task

_KEPT_S = 30 * 86400
_LIBRARIES = ("numpy", "pandas", "highspy", "casadi")
_WITHOUT_EFFECT = {"cli", "web", "scada", "field", "report"}


def default_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(base, "microgrid-ems", "backtest")


class Cache:
    """A result is named after all that it depends on, so a stale one is never found."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._code = folder, _code_digest()
        with suppress(OSError):
            for path in folder.glob("result-*"):
                if path.stat().st_mtime < time.time() - _KEPT_S:
                    path.unlink()

    def get(self, task: Task) -> dict[str, Any] | None:
        try:
            result = json.loads(self._path(task).read_bytes())
        except (OSError, ValueError):
            return None
        return result if isinstance(result, dict) else None

    def put(self, task: Task, result: dict[str, Any]) -> None:
        """Raises OSError."""
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = self._path(task)
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_text(json.dumps(result))
        unfinished.replace(path)

    def _path(self, task: Task) -> Path:
        history = task.history
        facts = (self._code, task.name, history.start, history.end, list(history.table.columns))
        digest = hashlib.sha256(f"{facts}{history.site.model_dump_json()}".encode())
        digest.update(pd.util.hash_pandas_object(history.table).to_numpy().tobytes())
        return self._folder / f"result-{digest.hexdigest()}.json"


@cache
def _code_digest() -> str:
    digest = hashlib.sha256(" ".join(map(version, _LIBRARIES)).encode())
    for package in (ems, simulators):
        root = Path(package.__path__[0])
        for path in sorted(root.rglob("*.py")):
            if _WITHOUT_EFFECT.isdisjoint(path.relative_to(root).parts):
                digest.update(path.read_bytes())
    return digest.hexdigest()
