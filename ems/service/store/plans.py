"""Stored plans with their inputs, each as gzipped JSON."""

from __future__ import annotations

import gzip
import json
import os
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path
from typing import Any

from ems.errors import EmsError, InputError
from ems.service.state_dir import DATABASE
from ems.service.store.schema import open_for_reading

Json = dict[str, Any]
StoredPlan = tuple[int, Json, Json]
"""The id, the `PlanRequest` and the `Plan`."""

_LARGEST_ID = 2**63 - 1


def pack(document: Json) -> bytes:
    return gzip.compress(json.dumps(document, separators=(",", ":")).encode(), mtime=0)


def select_plan(database: sqlite3.Connection, plan_id: int | None) -> StoredPlan | None:
    """One plan, or else the latest."""
    query = (
        "SELECT id, request, plan FROM plans WHERE id = coalesce(?, (SELECT max(id) FROM plans))"
    )
    if (row := database.execute(query, (plan_id,)).fetchone()) is None:
        return None
    try:
        request, plan = (json.loads(gzip.decompress(packed)) for packed in row[1:])
    except (OSError, EOFError, TypeError, ValueError, zlib.error) as error:
        raise sqlite3.DataError(f"plan {row[0]} is damaged: {error}") from None
    return row[0], request, plan


def read_plan_request(state_dir: Path, plan_id: int | None) -> StoredPlan:
    """A stored plan, or else the latest. It changes nothing, whether or not a daemon runs."""
    path = state_dir / DATABASE
    nothing_yet = EmsError(f"no plan is stored in {state_dir}: is that the daemon's --state-dir?")
    may_look = os.access(state_dir, os.X_OK) or not os.path.lexists(state_dir)
    if may_look and not os.path.lexists(path):
        raise nothing_yet
    database, version = open_for_reading(path)
    with closing(database):
        if not version:
            raise nothing_yet
        try:
            first, last = database.execute("SELECT min(id), max(id) FROM plans").fetchone()
            stored = None if abs(plan_id or 0) > _LARGEST_ID else select_plan(database, plan_id)
        except sqlite3.Error as error:
            raise EmsError(f"{path} cannot be read: {error}") from None
    if last is None:
        raise nothing_yet
    if stored is None:
        raise InputError(f"there is no plan {plan_id} in {state_dir}: it holds {first} to {last}")
    return stored
